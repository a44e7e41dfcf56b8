// A resource that depends on another.
// Shows: Best seller: Kettle 4
import { createResource } from 'solid-js'
import h from 'solid-js/h'
import { render } from 'solid-js/web'
import { app, load } from '../shop.js'

function Kettles () {
  const [products] = createResource(() => load('products'))
  const [best] = createResource(products, all => load(`products/${all[3].id}`))
  return h('main',
    h('h1', () => best() ? `Best seller: ${best().name}` : 'Loading'),
    h('ul', () => products()?.map(({ name, url }) => h('li', h('a', { href: url }, name)))))
}

app.textContent = ''
render(h(Kettles), app)
