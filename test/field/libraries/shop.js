// What the apps have in common. It runs in the browser.

export const app = document.getElementById('app')

export const load = async path => (await fetch(`/api/${path}`)).json()

export const card = ({ name, price, url, image }) =>
  `<a href="${url}"><img src="${image}" alt="Photo of ${name}" width="120" height="90"> ${name}</a> <b>${price} euros</b>`

export const list = products => `<ul>${products.map(product => `<li>${card(product)}</li>`).join('')}</ul>`

export function addToHead (tag, attributes) {
  const element = document.createElement(tag)
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value)
  return document.head.appendChild(element)
}

export function describePage (title) {
  document.title = title
  addToHead('meta', { name: 'description', content: `All about ${title}` })
  addToHead('meta', { property: 'og:title', content: title })
  addToHead('link', { rel: 'canonical', href: location.pathname })
}
