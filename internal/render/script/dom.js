// Reading the page as it is displayed, through shadow roots and slots.

const words = text => new Set(text.split(' '))

const HTML = 'http://www.w3.org/1999/xhtml'
const SVG = 'http://www.w3.org/2000/svg'
const MATHML = 'http://www.w3.org/1998/Math/MathML'
const VOID = words('area base br col embed hr img input link meta param source track wbr frame')
const UNSEEN = words('script style noscript template')
const VISUAL = words('img svg canvas video audio iframe embed object input select textarea frame')
const ENTITIES = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' }

const escapeText = text => text.replace(/[&<>]/g, c => ENTITIES[c])
const escapeValue = text => text.replace(/[&<>"]/g, c => ENTITIES[c])

const getComputedStyle = self.getComputedStyle.bind(self)
const { getBoundingClientRect } = Element.prototype
const rectOf = element => apply(getBoundingClientRect, element, [])

// Read through the prototypes, because a form's fields and a custom element's
// properties can hide the members of the same name.
const getter = (type, name) => {
  const { get } = getOwnPropertyDescriptor(type.prototype, name)
  return node => apply(get, node, [])
}
const childrenOf = getter(Node, 'childNodes')
const parentOf = getter(Node, 'parentNode')
const attributesOf = getter(Element, 'attributes')
const firstElementIn = getter(Element, 'firstElementChild')
const elementAfter = getter(Element, 'nextElementSibling')
const markupOf = getter(Element, 'outerHTML')
const nameOf = getter(Element, 'localName')
const namespaceOf = getter(Element, 'namespaceURI')
const openShadowOf = getter(Element, 'shadowRoot')

const selectInDocument = Document.prototype.querySelectorAll
const selectInFragment = DocumentFragment.prototype.querySelectorAll
const selectAll = (root, selectors) => apply(root === document ? selectInDocument : selectInFragment, root, [selectors])
const matchesSelector = Element.prototype.matches
const matches = (element, selectors) => apply(matchesSelector, element, [selectors])

const isText = node => node.nodeType === Node.TEXT_NODE || node.nodeType === Node.CDATA_SECTION_NODE
const isShadow = root => root.nodeType === Node.DOCUMENT_FRAGMENT_NODE && Boolean(root.host)
const isSlot = element => nameOf(element) === 'slot' && Boolean(element.assignedNodes) && isShadow(element.getRootNode())
const closedShadows = new WeakMap()
const shadowOf = element => openShadowOf(element) ?? closedShadows.get(element)

// shownChildren returns an element's children as they are displayed.
function shownChildren (element) {
  const assigned = isSlot(element) && element.assignedNodes()
  return assigned?.length ? assigned : childrenOf(shadowOf(element) ?? element)
}

function hasContent (element) {
  for (const node of shownChildren(element)) {
    if (isText(node) && node.data.trim()) return true
    if (node instanceof Element && !UNSEEN.has(nameOf(node)) && (VISUAL.has(nameOf(node)) || hasContent(node))) return true
  }
  return false
}
