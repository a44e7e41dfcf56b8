import { css, html, LitElement } from 'lit'
import { until } from 'lit/directives/until.js'
import { loadCatalogue } from './catalogue.js'

customElements.define('shop-product', class extends LitElement {
  static styles = css`:host { display: block }`
  render () { return html`<b><slot></slot></b>` }
})

customElements.define('shop-page', class extends LitElement {
  content = loadCatalogue().then(({ title, products }) =>
    html`<h1>${title}</h1>${products.map(p => html`<shop-product>${p.name}</shop-product>`)}`)

  render () { return until(this.content, 'Loading') }
})

document.querySelector('#app').append(document.createElement('shop-page'))
