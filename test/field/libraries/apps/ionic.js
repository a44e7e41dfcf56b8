// The page scrolls inside an element in a shadow root, and loads more at its end.
// Shows: Kettle 1
// Scrolled: Kettle 18
import '@ionic/core/css/ionic.bundle.css'
import { addToHead, load } from '../shop.js'

addToHead('script', { type: 'module', src: '/npm/@ionic/core/dist/ionic/ionic.esm.js' })

const more = document.querySelector('ion-infinite-scroll')
let page = 0
async function addPage () {
  const products = await load(`products?page=${++page}`)
  document.querySelector('ion-list').insertAdjacentHTML('beforeend', products.map(({ name, price, url }) =>
    `<ion-item href="${url}" style="--min-height:250px"><ion-label>${name}</ion-label><ion-note slot="end">${price} euros</ion-note></ion-item>`).join(''))
}
more.addEventListener('ionInfinite', async () => {
  await addPage()
  await more.complete()
  more.disabled = page === 3
})
addPage()
