// An autoplaying carousel that sets a new timeout for each slide.
// Shows: Kettle 1
import EmblaCarousel from 'embla-carousel'
import Autoplay from 'embla-carousel-autoplay'
import { app, card, load } from '../shop.js'

const slides = (await load('products')).map(product => `<div style="flex:0 0 100%">${card(product)}</div>`).join('')
app.innerHTML = `<div style="overflow:hidden"><div style="display:flex">${slides}</div></div>`
EmblaCarousel(app.firstChild, { loop: true }, [Autoplay()])
