// A loader that fetches its extensions, and writes its rules into the CSSOM.
// Shows: Typeset
import { addToHead, app } from '../shop.js'

app.textContent = String.raw`The energy needed is \(Q = mc\Delta T\), not \[\cancel{\frac{1}{2} mv^2}\]`
self.MathJax = { startup: { pageReady: () => self.MathJax.startup.defaultPageReady().then(() => app.after('Typeset')) } }
addToHead('script', { src: '/npm/mathjax/es5/tex-chtml.js' })
