// An autoplaying carousel that fades, and counts its interval in animation frames.
// Shows: Kettle 1
import Splide from '@splidejs/splide'
import '@splidejs/splide/css/core'
import { app, card, load } from '../shop.js'

const slides = (await load('products')).map(product => `<li class="splide__slide">${card(product)}</li>`).join('')
app.innerHTML = `<section class="splide"><div class="splide__track"><ul class="splide__list">${slides}</ul></div></section>`
new Splide('.splide', { type: 'fade', rewind: true, autoplay: true, interval: 3500 }).mount()
