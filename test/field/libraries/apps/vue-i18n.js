// Messages that load on demand, with German dates and prices.
// Shows: Wasserkocher für jede Küche
import { createApp, h } from 'vue'
import { createI18n, useI18n } from 'vue-i18n'

const { title } = await (await fetch('/locales/de.json')).json()
document.documentElement.lang = 'de'
document.title = title

createApp({
  setup () {
    const { t, n, d } = useI18n()
    return () => [h('h1', t('title')), h('p', n(1234.5, { style: 'currency', currency: 'EUR' })), h('p', d(0, { dateStyle: 'long', timeZone: 'UTC' }))]
  }
}).use(createI18n({ legacy: false, locale: 'de', messages: { de: { title } } })).mount('#app')
