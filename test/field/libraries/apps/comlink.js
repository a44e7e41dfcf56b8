// The data is fetched and stored by a worker.
// Shows: Kettle 6
import { wrap } from 'comlink'
import { app, list } from '../shop.js'

const catalogue = wrap(new Worker('/assets/worker.js', { type: 'module' }))
await catalogue.refresh()
app.innerHTML = list(await catalogue.dearerThan(22))
