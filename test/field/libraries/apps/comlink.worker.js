import { expose } from 'comlink'
import Dexie from 'dexie'

const database = new Dexie('shop')
database.version(1).stores({ products: 'id, price' })

expose({
  refresh: async () => database.products.bulkPut(await (await fetch('/api/products')).json()),
  dearerThan: price => database.products.where('price').above(price).toArray()
})
