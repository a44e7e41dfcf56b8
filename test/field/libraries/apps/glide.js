// A carousel on an interval, which clones its slides.
// Shows: Kettle 1
import Glide from '@glidejs/glide'
import '@glidejs/glide/dist/css/glide.core.css'
import { app, card, load } from '../shop.js'

const slides = (await load('products')).map(product => `<li class="glide__slide">${card(product)}</li>`).join('')
app.innerHTML = `<div class="glide"><div class="glide__track" data-glide-el="track"><ul class="glide__slides">${slides}</ul></div></div>`
new Glide('.glide', { type: 'carousel', autoplay: 3500 }).mount()
