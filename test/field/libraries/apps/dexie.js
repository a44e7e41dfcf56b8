// A live query of IndexedDB.
// Shows: Kettle 6
import Dexie, { liveQuery } from 'dexie'
import { app, list, load } from '../shop.js'

const database = new Dexie('shop')
database.version(1).stores({ products: 'id' })
liveQuery(() => database.products.toArray()).subscribe(products => { app.innerHTML = list(products) })
database.products.bulkPut(await load('products'))
