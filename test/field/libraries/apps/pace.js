// A progress bar that watches requests and the event loop's lag, and hides the shop until it is done.
// Shows: Kettle 6
import Pace from 'pace-js'
import { app, list, load } from '../shop.js'

app.hidden = true
Pace.on('done', () => { app.hidden = false })
Pace.start()
app.innerHTML = list(await load('products'))
