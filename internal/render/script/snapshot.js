// The page as HTML. The live DOM is only read: changing it would run the page's code.

const HTML = 'http://www.w3.org/1999/xhtml'
const VOID = new Set('area base br col embed hr img input link meta param source track wbr'.split(' '))
const RAW_TEXT = new Set('script style xmp iframe noembed noframes noscript'.split(' '))
const UNSEEN = new Set('script style noscript template'.split(' '))
const VISUAL = new Set('img svg canvas video audio iframe embed object input select textarea frame'.split(' '))
const ENTITIES = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' }

const escapeText = text => text.replace(/[&<>]/g, c => ENTITIES[c])
const escapeValue = text => text.replace(/[&<>"]/g, c => ENTITIES[c])
const styleTag = css => css ? `<style>${css.replace(/<\/(style)/gi, '<\\/$1')}</style>` : ''

// Read through the prototypes, because a form's fields and a custom element's
// properties can hide the members of the same name.
const getter = (type, name) => {
  const { get } = getOwnPropertyDescriptor(type.prototype, name)
  return node => apply(get, node, [])
}
const childrenOf = getter(Node, 'childNodes')
const parentOf = getter(Node, 'parentNode')
const attributesOf = getter(Element, 'attributes')
const markupOf = getter(Element, 'outerHTML')
const nameOf = getter(Element, 'localName')
const openShadowOf = getter(Element, 'shadowRoot')

const selectInDocument = Document.prototype.querySelectorAll
const selectInFragment = DocumentFragment.prototype.querySelectorAll

const isShadow = root => root.nodeType === Node.DOCUMENT_FRAGMENT_NODE && Boolean(root.host)
const closedShadows = new WeakMap()
const shadowOf = element => openShadowOf(element) ?? closedShadows.get(element)

// shownChildren returns an element's children as they are displayed.
function shownChildren (element) {
  if (nameOf(element) === 'slot' && element.assignedNodes) {
    const assigned = element.assignedNodes()
    if (assigned.length) return assigned
  }
  return childrenOf(shadowOf(element) ?? element)
}

function hasContent (element) {
  for (const node of shownChildren(element)) {
    if (node.nodeType === Node.TEXT_NODE && node.data.trim()) return true
    if (node instanceof Element && !UNSEEN.has(nameOf(node)) && (VISUAL.has(nameOf(node)) || hasContent(node))) return true
  }
  return false
}

function startTag (element) {
  let tag = '<' + (element.prefix ? element.prefix + ':' : '') + nameOf(element)
  for (const { name, value } of attributesOf(element)) tag += ` ${name}="${escapeValue(value)}"`
  return tag + '>'
}

function doctype () {
  const type = document.doctype
  if (!type) return ''
  const system = type.systemId ? ` "${type.systemId}"` : ''
  return `<!DOCTYPE ${type.name}${type.publicId ? ` PUBLIC "${type.publicId}"` : system && ' SYSTEM'}${system}>`
}

class Serializer {
  constructor (stripScripts) {
    this.stripScripts = stripScripts
    this.special = new Set() // elements that outerHTML would get wrong, and their ancestors
    this.shadowStyles = new Set()
    this.metas = []
  }

  survey (root) {
    const mark = node => {
      for (; node && !this.special.has(node); node = parentOf(node)) this.special.add(node)
    }
    const select = selectors => apply(root === document ? selectInDocument : selectInFragment, root, [selectors])
    List.from(select('head,script,style,link,meta,template,slot')).forEach(mark)
    const all = select('*')
    for (let i = 0; i < all.length; i++) if (shadowOf(all[i])) mark(all[i])
  }

  document () {
    this.survey(document)
    this.special.add(document.body)
    const labelled = document.head ? '' : '<meta charset="utf-8">'
    return doctype() + labelled + (document.documentElement ? this.node(document.documentElement) : '')
  }

  nodes (list) {
    let html = ''
    for (const node of list) html += this.node(node)
    return html
  }

  node (node) {
    if (node instanceof Element) return this.special.has(node) ? this.element(node) : markupOf(node)
    if (node.nodeType === Node.COMMENT_NODE) return `<!--${node.data.replace(/--(!?)>/g, '--$1&gt;')}-->`
    return node.nodeType === Node.TEXT_NODE ? escapeText(node.data) : ''
  }

  element (element) {
    const name = nameOf(element)
    const wrap = inner => `${startTag(element)}${inner}</${element.prefix ? element.prefix + ':' : ''}${name}>`
    if (name === 'script') return this.script(element, wrap)
    if (element.namespaceURI !== HTML) return wrap(name === 'style' ? escapeText(styles.ofElement(element)) : this.nodes(childrenOf(element)))
    switch (name) {
      case 'head': return wrap('<meta charset="utf-8">' + this.nodes(childrenOf(element)))
      case 'meta': return this.meta(element)
      case 'link': return this.link(element)
      case 'style': return this.style(element)
      case 'template':
        this.survey(element.content)
        return wrap(this.nodes(childrenOf(element.content)))
      case 'slot':
        if (isShadow(element.getRootNode())) return this.nodes(shownChildren(element))
    }
    if (VOID.has(name) || RAW_TEXT.has(name)) return markupOf(element)
    const shadow = shadowOf(element)
    if (shadow) this.survey(shadow)
    // Adopted sheets come last in the cascade, so they go last here.
    const adopted = shadow ? this.shadowStyle(styles.adoptedBy(shadow), element) : ''
    const last = element === document.body ? styleTag(styles.adoptedBy(document)) : ''
    return wrap(this.nodes(shownChildren(element)) + adopted + last)
  }

  script (element, wrap) {
    if (/^\s*application\/ld\+json\b/i.test(element.getAttribute('type'))) {
      return wrap(element.textContent.replace(/<(?=\/script|!--)/gi, '\\u003c'))
    }
    return this.stripScripts ? '' : markupOf(element)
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
    return element.hasAttribute('charset') || equivalent === 'content-type' ? '' : markupOf(element)
  }

  link (element) {
    const has = relation => element.relList.contains(relation)
    const loadsScript = has('modulepreload') ||
      ((has('preload') || has('prefetch')) && (/^(script|worker)$/.test(element.as) || /\.m?js([?#]|$)/.test(element.href)))
    if (loadsScript && this.stripScripts) return ''
    return markupOf(element) + styleTag(styles.addedToLink(element))
  }

  style (element) {
    if (element.sheet?.disabled) return ''
    const root = element.getRootNode()
    const css = styles.ofElement(element)
    if (isShadow(root)) return this.shadowStyle(element.media ? `@media ${element.media}{${css}}` : css, root.host)
    return styleTag(css).replace('<style>', () => startTag(element)) || markupOf(element)
  }

  // The instances of a custom element share one copy of their rules.
  shadowStyle (css, host) {
    const name = nameOf(host)
    const custom = name.includes('-')
    if (!css.trim() || (custom && this.shadowStyles.has(name + css))) return ''
    this.shadowStyles.add(name + css)
    return styleTag(styles.scoped(css, custom ? name.replace(/[.:]/g, '\\$&') : ''))
  }
}

function snapshot ({ stripScripts, markdown, visible, limit }) {
  const serializer = new Serializer(stripScripts)
  const html = serializer.document()
  if (html.length > limit) return { tooLarge: true }
  const metas = serializer.metas.slice(0, 100)
  const prose = markdown ? outline() : null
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
