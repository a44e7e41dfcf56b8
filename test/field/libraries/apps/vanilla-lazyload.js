// Images and backgrounds that load in view, and are cancelled if they leave it too soon.
// Shows: Kettle 1
// Scrolled: /photos/6.svg
// Scrolled: /photos/16.svg
import LazyLoad from 'vanilla-lazyload'
import { app, load } from '../shop.js'

app.innerHTML = (await load('products')).map(({ id, name, image }) => `
  <section style="height:800px">
    <img class="lazy" data-src="${image}" alt="${name}" width="300" height="200">
    <p class="lazy" data-bg="/photos/${id + 10}.svg">${name}</p>
  </section>`).join('')
new LazyLoad()
