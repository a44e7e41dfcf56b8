// A shop in German on Vue Router. Where its server says so, it has faults that reach many pages at once.
import { createApp, h, ref } from 'vue'
import { createRouter, createWebHistory, RouterLink, RouterView } from 'vue-router'

const link = (to, text) => h(RouterLink, { to }, () => text)
const addToHead = (tag, properties) => document.head.append(Object.assign(document.createElement(tag), properties))
const loaded = ref()

const Start = () => [h('h1', 'Willkommen'), link('/kettles', 'Alle Wasserkocher'), window.FAULTY && link('/angebote', 'Angebote')]
const Kettles = () => [h('h1', 'Wasserkocher'), loaded.value.map(slug => h('p', link(`/kettles/${slug}`, slug))), link('/kettles?page=2', 'Weiter')]
const Kettle = () => [h('h1', loaded.value.name), h('p', loaded.value.text.trim())]
const Missing = () => h('h2', 'Diese Seite wurde leider nicht gefunden.')

const view = render => ({ render })

const router = createRouter({
  history: createWebHistory(),
  routes: [
    { path: '/', component: view(Start), meta: { title: 'Start' } },
    { path: '/kettles', component: view(Kettles), meta: { title: 'Wasserkocher', loads: true } },
    { path: '/kettles/:slug', component: view(Kettle), meta: { loads: true } },
    { path: '/:rest(.*)', component: view(Missing) }
  ]
})
router.beforeEach(async ({ meta, fullPath, params: { slug } }) => {
  if (meta.loads) loaded.value = await (await fetch(`/api${fullPath}`)).json()
  document.title = meta.title ?? loaded.value?.name ?? 'Laden'
  const has = (...slugs) => window.FAULTY && slugs.includes(slug)
  addToHead('link', { rel: 'canonical', href: has('copper', 'steel', 'glass') ? '/' : fullPath })
  if (has('enamel')) addToHead('link', { rel: 'canonical', href: '/kettles' })
  if (has('iron', 'clay')) addToHead('script', { type: 'application/ld+json', text: JSON.stringify({ '@type': 'Product', name: slug }) })
  if (has('gooseneck')) delete loaded.value.text // Vue catches what the view then throws, and only logs it
  if (has('travel')) import(`${location.origin}/assets/reviews-3f9a.js`)
})
document.documentElement.lang = 'de'
createApp(() => [h('header', h('nav', link('/', 'Herd und Tülle'))), h('main', h(RouterView)), h('footer', 'Es gelten unsere Lieferbedingungen')]).use(router).mount('#app')
