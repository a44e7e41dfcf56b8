import { createApp, ref } from 'vue/dist/vue.esm-bundler.js'
import { loadCatalogue } from './catalogue.js'

createApp({
  setup () {
    const catalogue = ref()
    loadCatalogue().then(loaded => { catalogue.value = loaded })
    return { catalogue }
  },
  template: `
    <main v-if="catalogue">
      <h1>{{ catalogue.title }}</h1>
      <ul><li v-for="p in catalogue.products" :key="p.id"><a :href="'/product/' + p.id">{{ p.name }}</a> <b>{{ p.price }}</b></li></ul>
    </main>
    <p v-else>Loading</p>`
}).mount('#app')
