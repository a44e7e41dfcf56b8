// The page is shown only when its web font has loaded.
// Shows: Kettle 6
import '@fontsource/lato/latin-400.css'
import FontFaceObserver from 'fontfaceobserver'
import { app, list, load } from '../shop.js'

const [products] = await Promise.all([load('products'), new FontFaceObserver('Lato').load()])
app.style.fontFamily = 'Lato'
app.innerHTML = list(products)
