// Images get their source, and fade in, as they near the screen.
// Shows: Kettle 1
// Scrolled: /photos/6.svg
import 'lazysizes'
import { addToHead, app, load } from '../shop.js'

addToHead('style', {}).textContent = 'figure { height: 900px } .lazyload, .lazyloading { opacity: 0 } .lazyloaded { transition: opacity .3s }'
app.innerHTML = (await load('products'))
  .map(({ name, image }) => `<figure><img class="lazyload" data-src="${image}" alt="${name}" width="300" height="200"><figcaption>${name}</figcaption></figure>`).join('')
