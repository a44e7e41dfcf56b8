// A layout that is worked out from the sizes of its images.
// Shows: Kettle 1
// Scrolled: Kettle 12
import imagesLoaded from 'imagesloaded'
import Masonry from 'masonry-layout'
import { app, load } from '../shop.js'

const products = [...await load('products'), ...await load('products?page=2')]
app.style.cssText = 'width:640px; overflow:hidden; visibility:hidden'
app.innerHTML = products.map(({ name, image }) => `<div style="width:310px"><img src="${image}" alt="${name}"><p>${name}</p></div>`).join('')
imagesLoaded(app, () => {
  new Masonry(app)
  app.style.visibility = 'visible'
})
