// What a site puts around a page's main content: navigation, banners, sidebars, footers and
// notices about cookies. Only what is recognised is left out, so a page in doubt keeps everything.

// Sizes are in characters of visible text, without white space.
const PARAGRAPHS = 300 // more than a slogan, an address or a line of small print
const LONGEST_NOTICE = 3000
const PICTURE = 10 // what a picture, a frame or a field counts as

const LANDMARKS = new Map([['main', 'main'], ['nav', 'navigation'], ['header', 'banner'], ['footer', 'contentinfo'], ['aside', 'complementary']])
// A header or a footer in one of these is its own, and not the site's.
const SECTIONS = words('main article section aside dialog li td figure blockquote details fieldset form')
const NAMED_LIKE = new Map([
  ['navigation', /(^|\s)((site|main|top)[-_]?)?(nav|navbar|navigation|breadcrumbs?)(\s|$)|(^|\s)(main|top)[-_]?menu(\s|$)/i],
  ['banner', /(^|\s)((site[-_]?)?header|masthead)(\s|$)/i],
  ['contentinfo', /(^|\s)(site[-_]?)?footer(\s|$)/i]
])
// These names are trusted only beside a main element.
const EXTRA_NAME = /(^|[\s_-])(banner|promo|announcement|top-?bar|sidebar)($|[\s_-])/i
const CONSENT_NAME = /consent|gdpr|cookie[-_]?(banner|notice|bar|law|popup|message|dialog|modal)/i
const CONSENT_TEXT = /cookie|consent|datenschutz|privacy|куки|ciasteczk|çerez|クッキー|쿠키/i
const CONSENT_BUTTON = /\b(accept|agree|allow|reject|decline|deny|refuse|ok(ay)?\b|got it|understand|akzept|zustimm|ablehn|verstanden|acept|rechaz|accett|aceit|akkoord|akcept|kabul)|приня|соглас|同意|接受|동의/i

// Box is a displayed element, with the amount of text in it.
class Box {
  constructor (element, parent, style) {
    this.element = element
    this.parent = parent
    this.children = new List()
    this.name = nameOf(element)
    this.names = `${element.getAttribute('id') ?? ''} ${element.getAttribute('class') ?? ''}`
    this.role = element.getAttribute('role')?.trim().split(/\s/)[0].toLowerCase() || LANDMARKS.get(this.name) || this.name
    this.inSection = Boolean(parent) && (parent.inSection || SECTIONS.has(parent.name) || SECTIONS.has(parent.role))
    this.inLink = parent?.inLink || (this.name === 'a' && element.hasAttribute('href'))
    this.isDialog = this.role === 'dialog' || this.role === 'alertdialog'
    this.floats = this.isDialog || style.position === 'fixed' || style.position === 'sticky'
    this.texts = new List() // its own
    this.size = 0
    this.prose = 0 // the part of size that is in no link
  }

  get isH1 () { return this.size > 0 && (this.name === 'h1' || matches(this.element, '[role=heading][aria-level="1"]')) }
  get isMostlyLinks () { return this.prose < 0.3 * this.size }
  get text () { return `${this.texts.join(' ')} ${this.children.map(child => child.text).join(' ')}` }

  // has reports whether this box, or one in it, passes the test.
  has (test) { return test(this) || this.children.some(child => child.has(test)) }
  isIn (test) { return Boolean(this.parent) && (test(this.parent) || this.parent.isIn(test)) }
}

// measure returns the element's box, or null if it is not displayed. It adds each box to all, in the page's order.
function measure (element, parent, survey, all) {
  if ((NOT_PROSE.has(nameOf(element)) && !VISUAL.has(nameOf(element))) || survey.omitted.has(element)) return null
  const style = getComputedStyle(element)
  if (style.display === 'none' || style.contentVisibility === 'hidden') return null
  const box = new Box(element, parent, style)
  box.place = all.push(box)
  const isVisual = VISUAL.has(box.name) && box.name !== 'svg' && box.name !== 'object' // these may hold text
  let own = isVisual ? PICTURE : 0
  for (const node of isVisual ? [] : shownChildren(element)) {
    if (isText(node) && style.visibility === 'visible') {
      box.texts.push(node.data)
      own += node.data.replace(/\s+/g, '').length
    }
    const child = node instanceof Element && measure(node, box, survey, all)
    if (!child) continue
    box.children.push(child)
    box.size += child.size
    box.prose += child.prose
  }
  box.size += own
  if (!box.inLink) box.prose += own
  return box
}

const isMain = box => box.role === 'main' && box.size > 0
const isH1 = box => box.isH1
const isNavigation = box => box.role === 'navigation' || (box.isMostlyLinks && NAMED_LIKE.get('navigation').test(box.names) && !box.isIn(isMain))
const isFrame = box => box.role === 'banner' || box.role === 'contentinfo' || box.role === 'complementary'

function isConsentNotice (box) {
  const named = CONSENT_NAME.test(box.names)
  if (!(box.floats || (named && !box.isIn(isMain))) || box.size > LONGEST_NOTICE || !box.parent || box.has(isMain)) return false
  if (!CONSENT_TEXT.test(box.text) || (box.has(isH1) && !named && !box.isDialog)) return false
  const isAnswer = inner => matches(inner.element, 'button, a, [role=button]') && inner.size < 40 && CONSENT_BUTTON.test(inner.text)
  // An app's whole frame may be fixed too, with the notice as one part of it.
  const holdsOne = !named && !box.isDialog && box.children.some(child => child.has(inner => inner.floats && CONSENT_TEXT.test(inner.text)))
  return !holdsOne && ((named && box.floats) || box.has(isAnswer))
}

class Surroundings {
  constructor (body, all) {
    this.body = body
    this.all = all
    this.mains = all.filter(box => isMain(box) && !box.isIn(isMain))
    this.mainSize = this.mains.reduce((sum, main) => sum + main.size, 0)
    this.headings = all.filter(isH1)
    // Where a page's only h1 stands in the banner, it is the page's title. Beside another, it is the site's name.
    this.ownH1 = this.headings.find(h1 => h1.isIn(isMain) || !h1.isIn(box => box.role === 'banner' && !box.inSection))
    this.boxes = new List() // those to leave out
  }

  find (box) {
    for (const child of box.children) {
      if (this.isAround(child)) this.boxes.push(child)
      else if (child.size > 0) this.find(child)
    }
  }

  isAround (box) {
    if (isConsentNotice(box)) return true
    if (box.size === 0) return false
    if (this.mains.some(main => main === box || main.isIn(outer => outer === box))) return false
    if (isNavigation(box)) return !this.isOwnNavigation(box)
    if (box.isIn(isMain)) return matches(box.element, '[role=banner], [role=contentinfo]') && !this.holdsContent(box)
    if (this.holdsContent(box)) return false
    const besideMain = this.mains.some(main => main.isIn(outer => outer === box.parent))
    if (besideMain) return isFrame(box) || this.isNamedLikeFrame(box) || this.isSlight(box)
    return !box.inSection && (this.isSiteFrame(box, 'banner') || this.isSiteFrame(box, 'contentinfo') || (box.role === 'complementary' && box.isMostlyLinks))
  }

  // holdsContent reports whether a box has the page's title or most of its prose, whatever it calls itself.
  holdsContent (box) {
    const isSmallPrint = this.mainSize > 0 && (box.role === 'contentinfo' || NAMED_LIKE.get('contentinfo').test(box.names))
    return this.holdsTitle(box) || (box.prose > PARAGRAPHS && 2 * box.prose > this.body.prose && !isSmallPrint)
  }

  // On a page without headings, the title may be the text of a bar at the top. A site's banner would have a link.
  holdsTitle (box) {
    if (this.ownH1) return box.has(inner => inner === this.ownH1)
    return box.has(isH1) || (box.role === 'banner' && box.prose === box.size && !this.body.has(inner => HEADINGS.has(inner.name)))
  }

  isNamedLikeFrame (box) { return NAMED_LIKE.get('banner').test(box.names) || NAMED_LIKE.get('contentinfo').test(box.names) }

  // isSlight reports whether a box beside the main element has too little to doubt that the content is all in there.
  isSlight (box) {
    if (box.has(inner => inner.isH1 || inner.isDialog || inner.role === 'article')) return false
    if (box.prose === box.size && !EXTRA_NAME.test(box.names)) return false // nothing marks plain text as the site's
    return box.prose < PARAGRAPHS && (box.size < this.mainSize || box.isMostlyLinks) && this.mainSize >= PARAGRAPHS / 10
  }

  // isSiteFrame reports whether a box is the site's header or footer. Cards have those too, but come in numbers.
  isSiteFrame (box, role) {
    const isOne = other => !other.inSection && other.size > 0 && (other.role === role || NAMED_LIKE.get(role).test(other.names))
    if (!isOne(box)) return false
    if (box.has(isNavigation)) return true
    const isAlone = !this.all.some(other => other !== box && isOne(other) && !other.isIn(outer => outer === box))
    const hasTitle = !this.ownH1 && box.has(inner => HEADINGS.has(inner.name))
    return isAlone && !hasTitle && (this.mainSize > 0 || box.prose < box.size || box.parent === this.body || /©|copyright/i.test(box.text))
  }

  // isOwnNavigation reports whether navigation is a part of the content: an article's, a row of tabs,
  // the way to a list's next page, or the links that an index consists of.
  isOwnNavigation (box) {
    if (this.holdsContent(box) && !box.isMostlyLinks) return true
    const scope = this.mains.find(main => box.isIn(outer => outer === main)) ?? (this.mains.length ? null : this.body)
    if (!scope || box.isIn(outer => isFrame(outer) && !outer.inSection)) return false
    const pages = inner => /pagina|pager/i.test(`${inner.names} ${inner.element.getAttribute('aria-label')}`) || matches(inner.element, '[rel~=next], [rel~=prev]')
    if (box.isIn(outer => outer.role === 'article') || box.has(inner => inner.role === 'tablist' || pages(inner))) return true
    return Boolean(this.ownH1) && box.place > this.ownH1.place && box.size > scope.prose - box.prose - this.ownH1.prose
  }
}

// surroundings returns the elements to leave out.
function surroundings (survey) {
  const [all, elements] = [new List(), new Set()]
  const body = document.body && measure(document.body, null, survey, all)
  if (!body) return elements
  const found = new Surroundings(body, all)
  found.find(body)
  if (found.boxes.reduce((sum, box) => sum + box.size, 0) === body.size) return elements // nothing would be left
  for (const box of found.boxes) elements.add(box.element)
  return elements
}
