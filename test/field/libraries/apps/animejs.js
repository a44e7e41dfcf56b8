// A splash screen that a timeline takes away, and a staggered entrance after it.
// Shows: Kettle 6
import { animate, createTimeline, stagger } from 'animejs'
import { app, list, load } from '../shop.js'

const products = await load('products')
await createTimeline().add(app, { x: 100, duration: 700 }).add(app, { opacity: 0, duration: 700 })
app.removeAttribute('style')
app.innerHTML = list(products)
animate('li', { opacity: [0, 1], y: [30, 0], delay: stagger(120) })
