// The text that a reader can see, for comparing two renders of a page. The markup
// alone does not show that a section was left transparent or folded away.

const FAINTEST = 0.1 // opacity
const VISIBLE_LENGTH = 4 << 20

const boxOf = Element.prototype.getBoundingClientRect

// visibleIn returns the visible text in an element. Each block is an element named
// after the real one, with a prefix so that no name means anything to a parser.
function visibleIn (element, opacityAround) {
  const name = nameOf(element)
  const style = self.getComputedStyle(element)
  const opacity = opacityAround * style.opacity
  const inline = /^(inline|contents)/.test(style.display) && name !== 'br'
  let inner = ''
  if (!UNSEEN.has(name) && style.display !== 'none' && style.contentVisibility !== 'hidden' && opacity >= FAINTEST && !isFolded(element, style)) {
    for (const node of shownChildren(element)) {
      if (node instanceof Element) inner += visibleIn(node, opacity)
      else if (node.nodeType === Node.TEXT_NODE && style.visibility === 'visible') inner += escapeText(node.data)
    }
  }
  // A hidden block stays, empty, so that those after it keep their places.
  return inline ? inner : `<x-${name}>${inner}</x-${name}>`
}

function isFolded (element, { display, overflow, transform }) {
  if (element === document.body || display === 'contents' || (overflow === 'visible' && transform === 'none')) return false
  const { width, height } = apply(boxOf, element, [])
  return overflow === 'visible' ? width + height === 0 : width * height === 0
}

function visibleText () {
  return `<x-page>${document.body ? visibleIn(document.body, 1) : ''}`.slice(0, VISIBLE_LENGTH).toWellFormed()
}
