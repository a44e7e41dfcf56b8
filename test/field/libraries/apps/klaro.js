// A consent notice, a frame in the head as advertisers' consent stubs leave one, and head tags after that.
// Shows: Kettle 6
// Shows: Statistics
// Surroundings: #klaro
import { setup } from 'klaro'
import { addToHead, app, describePage, list, load } from '../shop.js'

addToHead('iframe', { name: 'consent-locator', hidden: '' })
setup({ translations: { en: { purposes: { statistics: 'Statistics' } } }, services: [{ name: 'counter', purposes: ['statistics'] }] })
app.innerHTML = list(await load('products'))
describePage('Kettles')
