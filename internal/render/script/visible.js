// The text that a reader can see, for comparing two renders of a page. The markup
// alone does not show that a section was left transparent or folded away.

const FAINTEST = 0.1 // opacity
const VISIBLE_LENGTH = 4 << 20

// A running counter reads differently after a longer wait, and each time alike,
// so rendering again would not show that it merely changes. Its text is marked.
const RUNNING = '<!--running-->'
const rewrites = new WeakMap() // by node: how often its text was replaced, when last, and how long after the time before

function noteRewrite ({ type, target, addedNodes, removedNodes }, now) {
  if (type === 'attributes' || (type === 'childList' && !(addedNodes.length && removedNodes.length))) return
  const { times, at } = rewrites.get(target) ?? { times: 0, at: -Infinity }
  if (now > at) rewrites.set(target, { times: times + 1, at: now, period: now - at })
}

function isRunning (node) {
  const last = rewrites.get(node)
  return last?.times >= 3 && clock.now() - last.at <= Math.max(1.5 * last.period, 500)
}

// visibleIn returns the visible text in an element. Each block is an element named
// after the real one, with a prefix so that no name means anything to a parser.
function visibleIn (element, opacityAround, runningAround) {
  const name = nameOf(element)
  const style = getComputedStyle(element)
  const opacity = opacityAround * style.opacity
  const inline = /^(inline|contents)/.test(style.display) && name !== 'br'
  const running = runningAround || isRunning(element)
  let inner = ''
  if (!UNSEEN.has(name) && style.display !== 'none' && style.contentVisibility !== 'hidden' && opacity >= FAINTEST && !isFolded(element, style)) {
    for (const node of shownChildren(element)) {
      if (node instanceof Element) inner += visibleIn(node, opacity, running)
      if (node.nodeType !== Node.TEXT_NODE || style.visibility !== 'visible') continue
      inner += escapeText(node.data) + (running || isRunning(node) ? RUNNING : '')
    }
  }
  // A hidden block stays, empty, so that those after it keep their places.
  return inline ? inner : `<x-${name}>${inner}</x-${name}>`
}

function isFolded (element, { display, overflow, transform }) {
  if (element === document.body || display === 'contents' || (overflow === 'visible' && transform === 'none')) return false
  const { width, height } = rectOf(element)
  return overflow === 'visible' ? width + height === 0 : width * height === 0
}

function visibleText () {
  return `<x-page>${document.body ? visibleIn(document.body, 1, false) : ''}`.slice(0, VISIBLE_LENGTH).toWellFormed()
}
