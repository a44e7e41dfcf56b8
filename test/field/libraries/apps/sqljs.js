// SQLite as WebAssembly.
// Shows: 6 kettles for 141 euros
import { addToHead, app, load } from '../shop.js'

await new Promise(resolve => addToHead('script', { src: '/npm/sql.js/dist/sql-wasm.js' }).addEventListener('load', resolve))
const { Database } = await self.initSqlJs({ locateFile: name => `/npm/sql.js/dist/${name}` })
const database = new Database().run('CREATE TABLE kettles (price)')
for (const { price } of await load('products')) database.run('INSERT INTO kettles VALUES (?)', [price])
const [count, sum] = database.exec('SELECT count(*), sum(price) FROM kettles')[0].values[0]
app.textContent = `${count} kettles for ${sum} euros`
