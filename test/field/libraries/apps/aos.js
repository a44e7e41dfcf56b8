// Sections that fade in on scroll. By default AOS hides them again on the way back up.
// Shows: Kettle 1
// Scrolled: Kettle 6
import AOS from 'aos'
import 'aos/dist/aos.css'
import { app, card, load } from '../shop.js'

const products = await load('products')
app.innerHTML = products.map(product => `<section data-aos="fade-up" style="height:650px">${card(product)}</section>`).join('')
AOS.init()
