// An asynchronous view that replaces its placeholder through a CSS transition.
// Shows: Kettle 6
import { createApp, h, ref, Transition } from 'vue'
import { createRouter, createWebHistory, RouterLink, RouterView } from 'vue-router'
import { addToHead, describePage, list, load } from '../shop.js'

addToHead('style', {}).textContent = '.v-enter-active, .v-leave-active { transition: opacity .4s } .v-enter-from, .v-leave-to { opacity: 0 }'

const Kettles = {
  setup () {
    const products = ref()
    load('products').then(loaded => { products.value = loaded })
    return () => h(Transition, { mode: 'out-in' }, () => products.value ? h('div', { innerHTML: list(products.value) }) : h('p', 'Loading'))
  }
}
const router = createRouter({ history: createWebHistory(), routes: [{ path: '/shop/:kind', component: async () => Kettles }] })
router.afterEach(to => describePage(`Our ${to.params.kind}`))
createApp(() => [h(RouterLink, { to: '/shop/teapots' }, () => 'Teapots'), h(RouterView)]).use(router).mount('#app')
