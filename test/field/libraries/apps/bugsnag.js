// A reporter that wraps timers and listeners, and reports an uncaught error.
// Shows: Kettle 6
// Problem: script-error
import Bugsnag from '@bugsnag/browser'
import { app, list, load } from '../shop.js'

Bugsnag.start({ apiKey: '0'.repeat(32), endpoints: { notify: `${location.origin}/reports/errors`, sessions: `${location.origin}/reports/sessions` } })
setTimeout(() => { throw new Error('a harmless error') })
const products = await load('products')
setTimeout(() => { app.innerHTML = list(products) }, 200)
