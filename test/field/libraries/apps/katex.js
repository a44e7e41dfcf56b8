// Formulas set as HTML beside hidden MathML, in web fonts.
// Shows: The energy needed is
import renderMathInElement from 'katex/contrib/auto-render'
import 'katex/dist/katex.css'
import { app, load } from '../shop.js'

const { price } = await load('products/1')
app.textContent = String.raw`The energy needed is \(Q = mc\Delta T\), which costs $$\frac{${price}}{\sqrt{x^2 + 1}}$$`
renderMathInElement(app, { delimiters: [{ left: '$$', right: '$$', display: true }, { left: '\\(', right: '\\)' }] })
