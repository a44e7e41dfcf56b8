// An opening timeline, and a tween for each section as it scrolls in.
// Shows: Our kettles
// Scrolled: Kettle 6
import { gsap } from 'gsap'
import { ScrollTrigger } from 'gsap/ScrollTrigger'
import { app, card, load } from '../shop.js'

gsap.registerPlugin(ScrollTrigger)
const products = await load('products')
app.innerHTML = '<h1>Our kettles</h1>' + products.map(product => `<section style="height:650px">${card(product)}</section>`).join('')
gsap.timeline().from('h1', { opacity: 0, y: -30, duration: 0.8 }).to('h1', { color: 'teal' })
for (const section of gsap.utils.toArray('section')) {
  gsap.from(section, { autoAlpha: 0, y: 60, duration: 0.7, scrollTrigger: { trigger: section, start: 'top 80%' } })
}
