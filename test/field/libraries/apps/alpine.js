// Templates, a cloak, a transition and bound form fields.
// Shows: Kettle 6
// Shows: [3]
import Alpine from 'alpinejs'
import { load } from '../shop.js'

Alpine.data('shop', () => ({
  products: [],
  quantity: 3,
  colour: 'Red',
  gift: true,
  async init () { this.products = await load('products') }
}))
Alpine.start()
