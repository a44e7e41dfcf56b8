// What a reader sees of the page, as plain HTML for the conversion to Markdown.

const NOT_PROSE = words('script style noscript template canvas select datalist input textarea link meta ' +
  'title desc metadata defs symbol clipPath mask marker pattern')
const EMBEDDED = words('iframe frame embed video audio')
const KEPT_ATTRIBUTES = ['alt', 'title', 'colspan', 'rowspan', 'start', 'class']
const NO_MEANING = words('div body slot object')
const WORD_GAP = 0.15 // of the font size; a space is about 0.25

const isWebAddress = address => typeof address === 'string' && /^https?:/.test(address)

function linkOf (element) {
  const href = namespaceOf(element) === SVG ? element.href.baseVal && URL.parse(element.href.baseVal, document.baseURI)?.href : element.href
  return /^(https?|mailto|tel):/.test(href) ? href : ''
}

function boxesOf (text) {
  const range = document.createRange()
  range.selectNodeContents(text)
  return range.getClientRects()
}

// separator gives the white space that the layout puts between two texts that have none. Each
// is { node, fontSize, block }, where block is the box that its lines are set in.
function separator (before, after) {
  const [left, right] = [List.from(boxesOf(before.node)).at(-1), boxesOf(after.node)[0]]
  const inOneBlock = before.block === after.block
  if (!left || !right) return inOneBlock ? '' : ' '
  if (Math.min(left.bottom, right.bottom) - Math.max(left.top, right.top) < Math.min(left.height, right.height) / 4) {
    return inOneBlock && before.box === after.box ? '' : '\n' // a line may wrap within a word
  }
  if (Math.max(right.left - left.right, left.left - right.right) > WORD_GAP * Math.max(before.fontSize, after.fontSize)) return ' '
  // Flex items that touch are two words, unless they are a headline's letters or a price and its sign.
  return !inOneBlock && /[\p{L}\p{N}]{2}$/u.test(before.node.data.slice(-4)) && /^[\p{L}\p{N}]{2}/u.test(after.node.data) ? ' ' : ''
}

class Outline {
  constructor (survey, leftOut) {
    this.survey = survey
    this.leftOut = leftOut
    this.parts = new List()
    this.last = null // the text before this place, if nothing sets it apart yet
    this.separatorAt = 0 // where in parts a separator would go: outside the tags around both texts
  }

  text (node, around) {
    if (!around.visible || !around.fontSize || !node.data) return
    const text = { ...around, node }
    if (this.last && /^\S/.test(node.data) && parentOf(node) !== parentOf(this.last.node)) this.parts.splice(this.separatorAt, 0, separator(this.last, text))
    this.last = /\S/.test(node.data.at(-1)) ? text : null
    this.separatorAt = this.parts.push(escapeText(node.data))
  }

  // addSeparate adds HTML that is no part of a word.
  addSeparate (html) {
    this.parts.push(html)
    this.last = null
  }

  element (element, outer) {
    const name = nameOf(element)
    if (NOT_PROSE.has(name) || this.survey.omitted.has(element) || isDrawingOfFormula(element)) return
    if (this.leftOut.has(element)) return this.addSeparate(' ')
    const { display, visibility, contentVisibility, fontSize } = getComputedStyle(element)
    if (display === 'none' || contentVisibility === 'hidden') return
    // Of the choices in an SVG switch, only one is drawn.
    if (namespaceOf(element) === SVG && nameOf(element.parentElement ?? element) === 'switch' && element.getClientRects().length === 0) return
    const visible = visibility === 'visible'

    const formula = formulaOf(element)
    if (formula !== null) {
      const alone = matches(element, '[display=block], [display=true]') ? ' display="block"' : ''
      return visible && this.addSeparate(`<math${alone}>${escapeText(formula)}</math>`)
    }
    const source = escapeValue([element.src, element.currentSrc].filter(isWebAddress)[0] ?? '')
    if (EMBEDDED.has(name)) return visible && source && this.addSeparate(`<p><a href="${source}">${escapeText(element.title) || source}</a></p>`)
    if (name === 'img' && !(visible && source)) return

    const href = name === 'a' && linkOf(element)
    let attributes = name === 'img' ? ` src="${source}"` : href ? ` href="${escapeValue(href)}"` : ''
    for (const key of KEPT_ATTRIBUTES) {
      const value = element.getAttribute(key)
      // A class may name the language of a block of code, where a backtick would undo its fence.
      if (value !== null) attributes += ` ${key}="${escapeValue(key === 'class' ? value.replaceAll('`', '') : value)}"`
    }
    if (name === 'wbr') return
    if (VOID.has(name)) return this.addSeparate(`<${name}${attributes}>`)

    const inline = /^(inline|contents|ruby)/.test(display)
    const around = {
      visible,
      fontSize: parseFloat(fontSize),
      block: inline ? outer.block : element,
      box: (display === 'inline' || display === 'contents') && namespaceOf(element) === HTML ? outer.box : element
    }
    const tag = this.tagOf(element, href, inline)
    const isBlock = ENDS_PARAGRAPH.has(tag) || TABLE_PARTS.has(tag)
    if (isBlock) this.last = null
    const start = this.parts.push(`<${tag}${attributes}>`)
    for (const node of shownChildren(element)) {
      if (isText(node)) this.text(node, around)
      else if (node instanceof Element) this.element(node, around)
    }
    const end = this.parts.push(`</${tag}>`)
    if (this.separatorAt >= start) this.separatorAt = end
    if (isBlock) this.last = null
  }

  tagOf (element, href, inline) {
    if (href) return 'a'
    // Each label of a diagram is a paragraph.
    if (namespaceOf(element) !== HTML) return nameOf(element) === 'text' ? 'div' : 'span'
    const name = this.survey.renamed.get(element) ?? nameOf(element)
    if (name === 'a' || name.includes('-') || NO_MEANING.has(name)) return inline ? 'span' : 'div'
    return name
  }
}

function outline (survey, mainOnly) {
  const body = new Outline(survey, mainOnly ? surroundings(survey) : new Set())
  if (document.body) body.element(document.body, {})
  return {
    title: document.title,
    description: document.querySelector('meta[name="description" i]')?.content ?? '',
    canonical: document.querySelector('link[rel~="canonical" i]')?.href ?? '',
    body: body.parts.join(''),
    jsonLD: mainOnly ? [...List.from(selectAll(document, 'script[type*="ld+json" i]')).map(script => script.text.toWellFormed())] : []
  }
}
