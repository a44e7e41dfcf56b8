// An autoplaying carousel that loops, above a long page.
// Shows: Kettle 1
// Scrolled: Free delivery
import Swiper from 'swiper'
import { Autoplay, Pagination } from 'swiper/modules'
import 'swiper/css'
import { app, card, load } from '../shop.js'

const slides = (await load('products')).map(product => `<div class="swiper-slide">${card(product)}</div>`).join('')
app.innerHTML = `<div class="swiper"><div class="swiper-wrapper">${slides}</div><p id="count"></p></div><p style="margin-top:2500px">Free delivery</p>`
new Swiper('.swiper', { modules: [Autoplay, Pagination], autoplay: true, loop: true, pagination: { el: '#count', type: 'fraction' } })
