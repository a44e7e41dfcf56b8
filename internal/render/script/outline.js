// What a reader sees of the page, as plain HTML for the conversion to Markdown.

const getComputedStyle = self.getComputedStyle.bind(self)
const NOT_PROSE = new Set('script style noscript template svg canvas select datalist input textarea link meta'.split(' '))
const EMBEDDED = new Set('iframe frame embed video audio'.split(' '))
const KEPT_ATTRIBUTES = ['alt', 'title', 'colspan', 'rowspan', 'start', 'class']

function outlineOf (node, visible) {
  if (node.nodeType === Node.TEXT_NODE) return visible ? escapeText(node.data) : ''
  if (!(node instanceof Element) || NOT_PROSE.has(nameOf(node))) return ''
  const name = nameOf(node)
  const { display, visibility, contentVisibility, fontSize } = getComputedStyle(node)
  if (display === 'none' || contentVisibility === 'hidden') return ''
  visible = visibility === 'visible'

  const source = typeof node.src === 'string' && /^https?:/.test(node.src) ? escapeValue(node.src) : ''
  if (EMBEDDED.has(name)) return visible && source ? `<p><a href="${source}">${escapeText(node.title) || source}</a></p>` : ''
  if (name === 'img' && !(visible && source)) return ''

  let attributes = name === 'img' ? ` src="${source}"` : ''
  if (name === 'a' && /^(https?|mailto|tel):/.test(node.href)) attributes += ` href="${escapeValue(node.href)}"`
  for (const key of KEPT_ATTRIBUTES) {
    if (node.hasAttribute(key)) attributes += ` ${key}="${escapeValue(node.getAttribute(key))}"`
  }
  if (VOID.has(name)) return `<${name}${attributes}>`
  let inner = ''
  for (const child of shownChildren(node)) inner += outlineOf(child, visible && fontSize !== '0px')
  const anonymous = name.includes('-') || name === 'slot' || name === 'body' || (name === 'a' && !attributes.startsWith(' href'))
  const tag = anonymous ? (/^(inline|contents)/.test(display) ? 'span' : 'div') : name
  return `<${tag}${attributes}>${inner}</${tag}>`
}

function outline () {
  return {
    title: document.title,
    description: document.querySelector('meta[name="description" i]')?.content ?? '',
    canonical: document.querySelector('link[rel~="canonical" i]')?.href ?? '',
    body: document.body ? outlineOf(document.body, true) : ''
  }
}
