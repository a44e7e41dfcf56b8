// Sections that are hidden again whenever they leave the screen.
// Shows: Kettle 1
// Scrolled: Kettle 6
import ScrollReveal from 'scrollreveal'
import { app, card, load } from '../shop.js'

app.innerHTML = (await load('products')).map(product => `<section style="height:700px">${card(product)}</section>`).join('')
ScrollReveal().reveal('section', { reset: true, delay: 200, distance: '40px' })
