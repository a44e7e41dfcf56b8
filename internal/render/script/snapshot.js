// The page as HTML that a parser reads back into the same page. The live DOM is
// only read: changing it would run the page's code.

const IN_HEAD = words('base link meta script style template title')
const MOST_SHEETS = 100

const styleText = css => css.replace(/<\/(style)/gi, '<\\/$1')
const styleTag = (css, media) => css ? `<style${media ? ` media="${escapeValue(media)}"` : ''}>${styleText(css)}</style>` : ''

function doctype () {
  const type = document.doctype
  // XHTML is never in quirks mode, whatever its doctype.
  if (document.contentType !== 'text/html') return '<!DOCTYPE html>'
  if (!type) return ''
  const system = type.systemId ? ` "${type.systemId}"` : ''
  return `<!DOCTYPE ${type.name}${type.publicId ? ` PUBLIC "${type.publicId}"` : system && ' SYSTEM'}${system}>`
}

// headElements lists what belongs in a head. Anything else is not displayed there, and would end the head early.
function headElements (parent) {
  return List.from(childrenOf(parent)).filter(node => node instanceof Element && nameOf(node) !== 'noscript' && namespaceOf(node) === HTML)
    .flatMap(element => IN_HEAD.has(nameOf(element)) ? [element] : headElements(element))
}

// Link previews read only the start of a page, so these go ahead of styles and data.
const describesDocument = element =>
  matches(element, 'base, title, meta:not([http-equiv]), link:is([rel~=canonical i], [rel~=alternate i]):not([rel~=stylesheet i])')

class Serializer {
  constructor (survey, cascade, stripScripts) {
    this.survey = survey
    this.cascade = cascade
    this.stripScripts = stripScripts
    this.metas = []
    this.written = new Set() // sheets
  }

  document () {
    const { documentElement: root, head, body } = document
    if (!root || !matches(root, 'html')) return `${doctype()}<meta charset="utf-8">${root ? this.node(root) : ''}`

    // Whatever a script put beside the head and the body goes into the body, as a parser would have it.
    const parts = List.from(childrenOf(root)).filter(node => node === body || (node !== head && node instanceof Element))
    const headHTML = this.head(head)
    const content = parts.map(node => this.nodes(node === body ? shownChildren(body) : [node])).join('')
    const inner = content + this.otherSheets() + styleTag(this.cascade.last)
    return doctype() + this.wrap(root, headHTML + (body ? this.wrap(body, inner) : inner))
  }

  head (head) {
    const elements = head ? headElements(head) : []
    const inner = '<meta charset="utf-8">' + this.nodes(elements.filter(describesDocument)) + styleTag(this.cascade.first) +
      this.nodes(elements.filter(element => !describesDocument(element)))
    return head ? this.wrap(head, inner) : `<head>${inner}</head>`
  }

  // otherSheets writes those that no element has brought with it: adopted sheets, which come
  // last in the cascade, those of elements that no slot shows, and XHTML's <?xml-stylesheet?>.
  otherSheets () {
    return styles.inForce(document).filter(sheet => !this.written.has(sheet)).map(sheet => {
      const media = sheet.media.mediaText
      const css = this.rewritten(sheet) ?? (sheet.href ? null : styles.whole(sheet))
      return css === null ? `<link rel="stylesheet" href="${escapeValue(sheet.href)}" media="${escapeValue(media)}">` : styleTag(css, media)
    }).join('')
  }

  // wrap writes an element around the given HTML. A change is an attribute's name and its value, or null to remove it.
  wrap (element, inner, change) {
    const namespace = namespaceOf(element)
    const prefix = element.prefix && ![HTML, SVG, MATHML].includes(namespace) ? `${element.prefix}:` : ''
    const tag = this.survey.renamed.get(element) ?? prefix + nameOf(element)
    const attributes = new Map()
    for (const { name, value } of attributesOf(element)) attributes.set(name, value)
    if (this.survey.isXML && attributes.has('xml:lang')) attributes.set('lang', attributes.get('xml:lang'))
    if (this.cascade.marks.has(element)) attributes.set(MARK, this.cascade.marks.get(element))
    if (change) attributes.set(...change)

    let html = `<${tag}`
    for (const [name, value] of attributes) if (value !== null) html += ` ${name}="${escapeValue(value)}"`
    if (namespace !== HTML) return `${html}>${inner}</${tag}>`
    // A parser drops the first newline in these.
    const newline = inner[0] === '\n' && /^(pre|listing|textarea)$/.test(tag) ? '\n' : ''
    return VOID.has(tag) ? `${html}>` : `${html}>${newline}${inner}</${tag}>`
  }

  nodes (list) {
    let html = ''
    for (const node of list) html += this.node(node)
    return html
  }

  node (node) {
    if (node instanceof Element) return this.survey.special.has(node) ? this.element(node) : this.survey.omitted.has(node) ? '' : markupOf(node)
    if (node.nodeType === Node.COMMENT_NODE) return `<!--${node.data.replace(/(^-?|--!?)>/g, '$1&gt;')}-->`
    return isText(node) ? escapeText(node.data) : ''
  }

  element (element) {
    const name = nameOf(element)
    if (name === 'script') return this.script(element)
    if (name === 'style') return this.style(element)
    if (namespaceOf(element) !== HTML) return this.wrap(element, this.nodes(childrenOf(element)))
    switch (name) {
      case 'meta': return this.meta(element)
      case 'link': return this.link(element)
      case 'noscript': return '' // it is for a reader without scripts, and these have run
      case 'iframe': return this.wrap(element, '')
      case 'textarea': return this.wrap(element, escapeText(element.value))
      case 'template': return this.wrap(element, this.nodes(childrenOf(element.content)), ['shadowrootmode', null])
    }
    const inner = this.nodes(shownChildren(element))
    if (isSlot(element) && !this.isStyledSlot(element)) return inner
    const html = this.wrap(element, inner, fieldState(element, name))
    // Without the object, a parser would end the outer link here.
    return this.survey.innerLinks.has(element) ? `<object>${html}</object>` : html
  }

  isStyledSlot (slot) {
    return this.survey.slots.has(slot) && (this.cascade.marks.has(slot) || matches(slot, '[hidden], [style]'))
  }

  script (element) {
    if (/^\s*application\/ld\+json\b/i.test(element.getAttribute('type'))) {
      return this.wrap(element, element.textContent.replace(/<(?=\/script|!--)/gi, '\\u003c'))
    }
    if (this.stripScripts) return ''
    return this.wrap(element, namespaceOf(element) === HTML ? element.textContent.replace(/<\/(script)/gi, '<\\/$1') : escapeText(element.textContent))
  }

  meta (element) {
    const name = element.name.toLowerCase()
    if (name === 'prerender-status-code' || name === 'prerender-header') {
      this.metas.push({ name, content: element.content })
      return ''
    }
    if (name === 'robots' || name === 'googlebot') this.metas.push({ name: 'robots', content: element.content })
    const equivalent = element.httpEquiv.toLowerCase()
    if (equivalent === 'refresh') this.metas.push({ name: equivalent, content: element.content })
    return element.hasAttribute('charset') || equivalent === 'content-type' ? '' : this.wrap(element, '')
  }

  link (element) {
    const has = relation => element.relList.contains(relation)
    const loadsScript = has('modulepreload') ||
      ((has('preload') || has('prefetch')) && (/^(script|worker)$/.test(element.as) || /\.m?js([?#]|$)/.test(element.href)))
    if (loadsScript && this.stripScripts) return ''
    const { sheet } = element
    this.written.add(sheet)
    if (!sheet || has('alternate')) return this.wrap(element, '')
    if (sheet.disabled || isShadow(element.getRootNode())) return ''
    const rewritten = this.rewritten(sheet)
    if (rewritten !== null) return styleTag(rewritten, element.media)
    // The address may mean another file by now: a base, or the page's own address, has changed since.
    return this.wrap(element, '', sheet.href !== element.href && ['href', sheet.href]) + styleTag(styles.addedToLinked(sheet), element.media)
  }

  style (element) {
    const { sheet } = element
    this.written.add(sheet)
    if (sheet?.disabled || isShadow(element.getRootNode())) return ''
    const css = (sheet && this.rewritten(sheet)) ?? styles.ofElement(element)
    return this.wrap(element, namespaceOf(element) === HTML ? styleText(css) : escapeText(css))
  }

  // rewritten gives the text of a sheet that would not work as it is, or null. A blob: address dies with the page.
  rewritten (sheet) {
    const isBlob = styles.linked(sheet).some(({ href }) => href.startsWith('blob:'))
    if (!isBlob && !this.cascade.hasStates) return null
    const css = styles.whole(sheet)
    const kept = this.cascade.withStates(css)
    return isBlob || kept !== css ? kept : null
  }
}

// snapshot answers { needs } when it wants the text of linked sheets, and is then called again with `sheets`.
function snapshot ({ stripScripts, markdown, mainOnly, visible, limit, sheets }) {
  const survey = new Survey()
  const cascade = new Cascade(survey)
  const needs = sheets ? [] : cascade.addresses()
  if (needs.length) return { needs: [...needs.slice(0, MOST_SHEETS)] }
  styles.loaded = sheets ?? {}
  cascade.markElements()

  const serializer = new Serializer(survey, cascade, stripScripts)
  const html = serializer.document()
  if (html.length > limit) return { tooLarge: true }
  const metas = serializer.metas.slice(0, 100)
  const prose = markdown ? outline(survey, mainOnly) : null
  // Neither lies within the HTML, and links grow as they are made absolute.
  let beside = prose?.body.length ?? 0
  for (const { content } of metas) beside += content.length
  if (beside > limit) return { tooLarge: true }
  return {
    html: html.toWellFormed(),
    metas,
    base: document.baseURI,
    blank: !document.body || !hasContent(document.body),
    visible: visible ? visibleText() : '',
    outline: prose
  }
}
