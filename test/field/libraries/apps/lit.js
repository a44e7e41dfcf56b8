// Components within components. Neither the page's rules nor the outer one's may reach the inner one.
// Shows: Kettle 6
// Shows: 26 euros
import { css, html, LitElement } from 'lit'
import { until } from 'lit/directives/until.js'
import { addToHead, app, load } from '../shop.js'

customElements.define('shop-price', class extends LitElement {
  static styles = css`::slotted(del) { display: none }`
  render () { return html`<span class="note"><slot></slot> euros</span> <small part="tax">with tax</small> <i class="draft">in stock</i>` }
})

customElements.define('shop-list', class extends LitElement {
  static styles = css`:host { display: block } .note, shop-price::part(tax) { display: none }`
  rows = load('products').then(products => products.map(({ name, price, url }) => html`
    <p><a href=${url}>${name}</a> <shop-price><del>99</del>${price}</shop-price> <span class="note">Internal note</span></p>`))

  render () { return html`${until(this.rows, 'Loading')}` }
})

addToHead('style', {}).textContent = ':not(:defined) { visibility: hidden } .draft { display: none }'
app.innerHTML = '<shop-list></shop-list><p class="draft">A draft</p>'
