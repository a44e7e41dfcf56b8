// Keeps style rules on the elements that they apply to in the page. A snapshot has no shadow
// roots, no defined elements and no top layer, and a few of its tags are renamed, so some
// selectors would match other elements in it. Those are matched here, in the live page, and
// rewritten to look for a number that their elements then carry in an attribute.

const MARK = 'data-pk'
const IN_SHADOW = 's'

// Cascade layers stand in for the order of trees. The first three lose to the page's own
// layers, so the head declares them; the last two win over those.
const LOW_LAYERS = ['default', 'host', 'slotted']
const LAYERS = [...LOW_LAYERS, 'shadow', 'part']

// The page's rules stop at a shadow root. This outweighs them, and falls back to the layers.
const SHIELD = ['', '::before', '::after'].map(pseudo => `[${MARK}~="${IN_SHADOW}"]:not(#_#_#_#_)${pseudo}`).join() + '{all:revert-layer}'

// What the browser does for the top layer.
const OPENED = new Map([
  [':popover-open', 'display:block;z-index:2147483647'],
  ['dialog:modal', 'position:fixed;inset-block:0;max-width:calc(100% - 2em);max-height:calc(100% - 2em);overflow:auto;visibility:visible;z-index:2147483647']
])
const SCRIPTED_STATE = /:(?:defined|modal|popover-open|state\([^)]*\))(?![\w-])/
const SHOWS_OR_HIDES = /(?<=^|;)(?:display|visibility|opacity)\s*:[^;]*/gi
const TAG_DEFAULTS = ['display', 'margin', 'padding', 'font-size', 'font-weight']

const escapePattern = text => text.replace(/\W/g, '\\$&')

class Cascade {
  constructor (survey) {
    this.survey = survey
    this.marks = new Map() // by element, the value of its MARK
    this.count = 0
    this.layers = new Map(LAYERS.map(name => [name, '']))
    this.unlayered = ''
    this.states = new Map() // by pseudo-class, the selector that stands for it
    this.opened = List.from(OPENED, ([selector, css]) => ({ css, elements: [document, ...survey.shadows].flatMap(root => [...selectAll(root, selector)]) }))
      .filter(({ elements }) => elements.length)
    this.hasStates = survey.hasCustomElements || this.opened.length > 0
    this.isReshaped = survey.shadows.length + survey.renamed.size + survey.innerLinks.size > 0
  }

  // addresses lists the linked sheets whose own text is wanted: those that will be written out, and
  // those that must be looked at and that the CSSOM hides. Most pages have none.
  addresses () {
    const isWanted = sheet => {
      if (sheet.href.startsWith('blob:')) return true
      if (!this.hasStates && !this.isReshaped) return false
      return !styles.readable(sheet) || (this.hasStates && SCRIPTED_STATE.test(styles.ownText(sheet)))
    }
    const linkedIn = root => styles.inForce(root).flatMap(sheet => styles.linked(sheet))
    return List.from(new Set([...linkedIn(document).filter(isWanted), ...this.survey.shadows.flatMap(linkedIn)].map(sheet => sheet.href)))
  }

  // markElements must run before any element is written.
  markElements () {
    if (!this.hasStates && !this.isReshaped) return
    const sheets = styles.inForce(document).map(sheet => styles.applied(sheet))
    for (const css of sheets) this.withStates(css)
    this.keepDefaults()
    if (!this.isReshaped) return
    const pageRules = sheets.flatMap(rulesOf).flatMap(rule => (rule.selectors ?? []).map(text => ({ rule, text })))
    if (pageRules.length) this.keepPageRules(pageRules)
    this.keepShadowRules()
    if (pageRules.length && this.survey.shadows.length) this.shield(pageRules)
  }

  // first is the CSS that goes ahead of all the page's own, and last what goes after it.
  get first () {
    return LOW_LAYERS.some(name => this.layers.get(name)) ? `@layer ${LOW_LAYERS.map(name => `pk-${name}`).join()};` : ''
  }

  get last () {
    return this.unlayered + List.from(this.layers, ([name, css]) => css && `@layer pk-${name}{${css}}`).join('')
  }

  // mark returns a selector for exactly these elements.
  mark (elements, token = String(++this.count)) {
    for (const element of elements) {
      this.marks.set(element, this.marks.has(element) ? `${this.marks.get(element)} ${token}` : token)
      this.survey.markSpecial(element)
    }
    return `[${MARK}~="${token}"]`
  }

  // retarget writes a rule for the given elements. The old selector stays, where it matches nothing, for its specificity.
  retarget ({ conditions, declarations }, { origin, kind, argument, rest }, elements) {
    if (elements.length === 0) return ''
    const weight = kind === 'slotted' ? `${origin} ${argument}` : origin
    return underConditions(conditions, `:is(:where(${this.mark(elements)}),:not(*) ${weight})${rest}{${declarations}}`)
  }

  add (layer, css) {
    this.layers.set(layer, this.layers.get(layer) + css)
  }

  // pin gives elements the values that they have now.
  pin (elements, properties, priority = '') {
    const alike = Map.groupBy(elements, element => {
      const style = getComputedStyle(element)
      return properties.map(name => `${name}:${style.getPropertyValue(name)}${priority}`).join(';')
    })
    for (const [css, some] of alike) this.add('default', `${this.mark(some)}{${css}}`)
  }

  // keepDefaults stands in for the browser's own rules.
  keepDefaults () {
    this.pin(this.survey.renamed.keys(), TAG_DEFAULTS)
    for (const { css, elements } of this.opened) this.add('default', `${this.mark(elements)}{${css}}`)
  }

  // shield keeps the page's rules off what was in shadow roots. Important and layered
  // rules get past SHIELD, so those that could show or hide an element are overruled.
  shield (pageRules) {
    const { shadows } = this.survey
    const classes = classesIn(shadows)
    const exposed = new Set()
    for (const { rule: { conditions, declarations }, text } of pageRules) {
      const isLayered = conditions.some(prelude => prelude.startsWith('@layer'))
      if (!declarations.match(SHOWS_OR_HIDES)?.some(declaration => isLayered || declaration.includes('!'))) continue
      const subject = readSelector(text.slice(outermost(text).search(/[^\s>+~]*$/)))
      if (subject.rest || !subject.classes.every(name => classes.has(name))) continue
      for (const element of targetsOf(subject, shadows).shadow ?? []) exposed.add(element)
    }
    const isWritten = element => !isSlot(element) || this.marks.has(element)
    this.pin(List.from(exposed).filter(isWritten), ['display', 'visibility', 'opacity'], '!important')
    this.unlayered += SHIELD
    for (const root of shadows) this.mark(List.from(selectAll(root, '*')).filter(isWritten), IN_SHADOW)
  }

  // withStates rewrites the pseudo-classes in the page's own rules that only a script can make true.
  withStates (css) {
    if (!this.hasStates || !SCRIPTED_STATE.test(css)) return css
    return replaceInCSS(css, SCRIPTED_STATE, state => {
      if (!this.states.has(state)) this.states.set(state, this.standIn(state))
      return this.states.get(state)
    })
  }

  standIn (state) {
    if (state === ':defined') return `:not(${this.mark(selectAll(document, ':not(:defined)'))})`
    const { shadow: elements = [] } = targetsOf({ origin: state }, [document])
    return elements.length ? this.mark(elements) : state
  }

  // brokenSelectors matches selectors that name a renamed tag, or the children of a host, which now lie deeper.
  brokenSelectors () {
    const { renamed, innerLinks, shadows } = this.survey
    const tags = new Set([...renamed.keys(), ...innerLinks].map(nameOf))
    const hosts = new Set(shadows.filter(({ host }) => firstElementIn(host))
      .flatMap(({ host }) => [nameOf(host), `#${host.id}`, ...List.from(host.classList, name => `.${name}`)]))
    const anyOf = names => `(?:${List.from(names, escapePattern).join('|') || '(?!)'})(?![\\w-])`
    return new RegExp(`(?:^|[\\s>+~(,])${anyOf(tags)}|${anyOf(hosts)}[^\\s>+~]*\\s*>`)
  }

  // keepPageRules repeats the page's rules for the elements that one of them would lose. All of an
  // element's rules are repeated, to keep their order.
  keepPageRules (pageRules) {
    const broken = this.brokenSelectors()
    const classes = classesIn([document])
    // Most of a framework's rules start with a class that the page does not use, and need not be parsed.
    const all = pageRules.filter(({ text }) => text[0] !== '.' || text.includes('\\') || classes.has(text.match(/[\w\u0080-\uffff-]+/)?.[0]))
    const possible = some => some.map(({ rule, text }) => ({ rule, selector: readSelector(text) }))
      .filter(({ selector }) => selector.classes.every(name => classes.has(name)))
      .map(each => ({ ...each, ...targetsOf(each.selector, [document]) }))

    const lost = new Set()
    for (const { rule, selector, shadow = [], part } of possible(all.filter(({ text }) => text.includes('::part(') || broken.test(text)))) {
      if (part) this.add('part', this.retarget(rule, selector, part))
      for (const element of shadow) if (this.isMoved(element)) lost.add(element)
    }
    for (const { rule, selector, shadow = [] } of lost.size ? possible(all) : []) {
      this.unlayered += this.retarget(rule, selector, shadow.filter(element => lost.has(element)))
    }
  }

  isMoved (element) {
    for (let node = element; node instanceof Element; node = parentOf(node)) {
      if (this.survey.renamed.has(node) || this.survey.innerLinks.has(node) || (node !== element && shadowOf(node))) return true
    }
    return false
  }

  // keepShadowRules writes each rule once for all the roots that have the same sheets, and only if it applies.
  keepShadowRules () {
    const parsed = new Map() // by a sheet's text
    const known = new Map() // by sheet
    const read = sheet => {
      if (known.has(sheet)) return known.get(sheet)
      const css = styles.applied(sheet)
      if (!parsed.has(css)) parsed.set(css, { id: parsed.size, rules: rulesOf(css) })
      return known.set(sheet, parsed.get(css)).get(sheet)
    }
    for (const roots of Map.groupBy(this.survey.shadows, root => styles.inForce(root).map(sheet => read(sheet).id).join()).values()) {
      const classes = classesIn(roots)
      for (const rule of styles.inForce(roots[0]).flatMap(sheet => read(sheet).rules)) {
        if (rule.text && !rule.isWritten) this.add('shadow', underConditions(rule.conditions, rule.text))
        rule.isWritten = true
        for (const selector of rule.selectors?.map(readSelector) ?? []) {
          if (!selector.classes.every(name => classes.has(name))) continue
          for (const [layer, elements] of Object.entries(targetsOf(selector, roots))) this.add(layer, this.retarget(rule, selector, elements))
        }
      }
    }
  }
}
