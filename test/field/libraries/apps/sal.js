// Fades that an observer starts, and reverses on leaving.
// Shows: Kettle 1
// Scrolled: Kettle 6
import sal from 'sal.js'
import 'sal.js/dist/sal.css'
import { app, card, load } from '../shop.js'

app.innerHTML = (await load('products')).map(product => `<div style="height:700px"><p data-sal="fade">${card(product)}</p></div>`).join('')
sal({ once: false })
