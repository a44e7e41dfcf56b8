// One pass over the page, to find what its own markup would not bring back.
// Scripts can nest elements in ways that an HTML parser undoes: it ends a
// paragraph at a div, ignores a row outside a table, and moves a div out of one.
// See "tree construction" in the HTML standard.

const HEADINGS = words('h1 h2 h3 h4 h5 h6')
const ENDS_PARAGRAPH = words('address article aside blockquote center dd details dialog dir div dl dt fieldset figcaption figure footer ' +
  'form h1 h2 h3 h4 h5 h6 header hgroup hr li listing main menu nav ol p pre search section summary table ul')
const KEEPS_ITEM_OPEN = words('address dialog div p') // a list item in one of these still ends the item around it
const NEW_SCOPE = words('caption marquee object td template th') // tags in these end nothing outside them
const HOLDS_HTML = words('foreignObject desc title')
const ROWS = words('tr')
const TABLE_CHILDREN = new Map([
  ['table', words('caption colgroup thead tbody tfoot tr')],
  ['colgroup', words('col')], ['thead', ROWS], ['tbody', ROWS], ['tfoot', ROWS],
  ['tr', words('td th')]
])
const TABLE_PARTS = words('caption colgroup col thead tbody tfoot tr td th')
const REWRITTEN = words('html head body script noscript style link meta template iframe textarea')

// staysInTable reports whether a parser leaves this node where it is, though it is no part of a table.
function staysInTable (node) {
  if (!(node instanceof Element)) return !isText(node) || !/[^ \t\n\f\r]/.test(node.data)
  const name = nameOf(node)
  return UNSEEN.has(name) || (name === 'input' && node.type === 'hidden') || (name === 'form' && childrenOf(node).length === 0)
}

function isValidTable (element, allowed = TABLE_CHILDREN.get(nameOf(element))) {
  if (!allowed) return true
  return List.from(shownChildren(element)).every(node => {
    if (staysInTable(node)) return true
    if (!(node instanceof Element)) return false
    return isSlot(node) ? isValidTable(node, allowed) : allowed.has(nameOf(node)) && isValidTable(node)
  })
}

// tagFor gives the element's own name, or a neutral one if a parser would drop or move that tag here.
function tagFor (element, name, around) {
  if (TABLE_PARTS.has(name)) return around.tag === 'template' || TABLE_CHILDREN.get(around.tag)?.has(name) ? name : 'div'
  if (HEADINGS.has(name)) return HEADINGS.has(around.tag) ? 'div' : name
  switch (name) {
    case 'table': return isValidTable(element) ? name : 'div'
    case 'li': return around.item === 'li' ? 'div' : name
    case 'dd': case 'dt': return around.item === 'dd' || around.item === 'dt' ? 'div' : name
    case 'form': return around.form ? 'div' : name
    case 'button': return around.button ? 'span' : name
    case 'xmp': case 'plaintext': return 'pre'
    case 'html': return element === document.documentElement ? name : 'div'
    case 'head': return element === document.head ? name : 'div'
    case 'body': return element === document.body ? name : 'div'
    default: return name
  }
}

// within describes what is open around an element's children.
function within (element, tag, around) {
  if (NEW_SCOPE.has(tag)) return { tag, form: around.form }
  const inner = { ...around, tag }
  if (tag === 'button' || ENDS_PARAGRAPH.has(tag)) {
    inner.paragraph = tag === 'p' && element
    if (!KEEPS_ITEM_OPEN.has(tag)) inner.item = tag
  }
  if (tag === 'a' || tag === 'button' || tag === 'form') inner[tag] = true
  return inner
}

// fieldState gives the attribute that would give a form field its present state, if its own do not.
function fieldState (element, name) {
  if (name === 'option') return element.selected === element.defaultSelected ? null : ['selected', element.selected ? '' : null]
  if (name !== 'input' || element.type === 'password' || element.type === 'file') return null
  if (element.type === 'checkbox' || element.type === 'radio') {
    return element.checked === element.defaultChecked ? null : ['checked', element.checked ? '' : null]
  }
  return element.value === element.defaultValue ? null : ['value', element.value]
}

class Survey {
  constructor () {
    this.isXML = document.contentType !== 'text/html'
    this.special = new Set() // elements that outerHTML would get wrong, and their ancestors
    this.renamed = new Map() // by element, the tag to write
    this.innerLinks = new Set() // links within links
    this.omitted = new Set()
    this.slots = new Set() // those that may be written as elements
    this.shadows = new List()
    this.hasCustomElements = false
    if (document.documentElement) this.visit(document.documentElement, {})
    for (const root of [document, ...this.shadows]) this.findComments(root)
  }

  // markSpecial marks an element to be written on its own.
  markSpecial (element) {
    for (let node = element; node && !this.special.has(node); node = parentOf(node)) this.special.add(node)
  }

  // visit reports whether the element is special.
  visit (element, around) {
    const name = nameOf(element)
    const namespace = namespaceOf(element)
    let inner = around
    let special = this.isXML || REWRITTEN.has(name)
    if (namespace !== HTML) {
      inner = { ...around, tag: '', drawing: namespace === SVG && !HOLDS_HTML.has(name) }
    } else if (around.drawing && name !== 'slot') {
      this.omitted.add(element) // it is not displayed there, and its tag would end the drawing
      return true
    } else if (isSlot(element)) {
      if (!around.drawing && !TABLE_CHILDREN.has(around.tag)) this.slots.add(element)
      special = true
    } else {
      inner = within(element, this.place(element, name, around), around)
      special ||= fieldState(element, name) !== null || startsWithNewline(element, name)
      this.hasCustomElements ||= name.includes('-') && matches(element, ':defined')
    }

    const shadow = shadowOf(element)
    if (shadow) this.shadows.push(shadow)
    const content = name === 'template' && element.content
    if (shadow || content || name === 'slot') {
      special = true
      for (const node of content ? childrenOf(content) : shownChildren(element)) if (node instanceof Element) this.visit(node, inner)
    } else {
      for (let child = firstElementIn(element); child; child = elementAfter(child)) special = this.visit(child, inner) || special
    }
    special ||= this.renamed.has(element) || this.innerLinks.has(element)
    if (special) this.special.add(element)
    return special
  }

  // place settles how an element is written where it stands, and returns its tag.
  place (element, name, around) {
    const tag = tagFor(element, name, around)
    if (tag !== name) this.renamed.set(element, tag)
    if (around.paragraph && ENDS_PARAGRAPH.has(tag)) this.renamed.set(around.paragraph, 'div')
    if (around.a && tag === 'a') this.innerLinks.add(element)
    return tag
  }

  // findComments finds those whose text would end them early.
  findComments (root) {
    const walker = document.createTreeWalker(root, NodeFilter.SHOW_COMMENT)
    for (let comment; (comment = walker.nextNode());) if (comment.data.includes('>')) this.markSpecial(parentOf(comment))
  }
}

// A parser drops the first newline in these.
function startsWithNewline (element, name) {
  return (name === 'pre' || name === 'listing') && element.firstChild?.data?.[0] === '\n'
}
