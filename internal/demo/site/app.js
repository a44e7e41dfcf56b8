// Draws every page in the browser, so the HTML alone shows a crawler nothing.
const app = document.getElementById('app')

function element (tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties)
  node.append(...children)
  return node
}

function show (title, description, ...content) {
  document.title = title
  document.head.append(element('meta', { name: 'description', content: description }))
  app.replaceChildren(element('h1', {}, title), element('p', {}, description), ...content)
}

const glazes = await (await fetch('/api/glazes')).json()
const pathOf = glaze => '/glazes/' + glaze.name.toLowerCase()
const glaze = glazes.find(g => pathOf(g) === location.pathname)
const home = element('a', { href: '/' }, 'All glazes')

if (glaze) {
  show(glaze.name, glaze.about, element('p', {}, `Fired to about ${glaze.celsius} °C.`), home)
} else if (location.pathname === '/') {
  const items = glazes.map(g => element('li', {}, element('a', { href: pathOf(g) }, g.name)))
  show('The glaze book', 'Three stoneware glazes, and how hot to fire them.', element('ul', {}, ...items))
} else {
  document.head.append(element('meta', { name: 'prerender-status-code', content: '404' }))
  show('Not found', 'The book has no such page.', home)
}
