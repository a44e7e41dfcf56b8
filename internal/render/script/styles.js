// The text of the page's style sheets, with the rules that exist only in the CSSOM.

const styles = {
  edited: new WeakSet(), // sheets
  inserted: new WeakMap(), // by linked sheet, the rules that scripts added to it
  given: new WeakMap(), // by constructed sheet or inserted rule, the text that it was made from
  read: new WeakMap(), // by linked sheet, its rules as text, which is slow to make
  loaded: {}, // by address, the text of linked sheets, once the renderer has handed it over

  install () {
    const edit = (_, sheet) => this.edited.add(sheet)
    for (const name of ['addRule', 'deleteRule', 'removeRule']) after(CSSStyleSheet.prototype, name, edit)
    for (const name of ['replace', 'replaceSync']) after(CSSStyleSheet.prototype, name, (_, sheet, [text]) => this.given.set(sheet, text))
    after(CSSStyleSheet.prototype, 'insertRule', (index, sheet, [text]) => {
      this.edited.add(sheet)
      if (String(text).includes('var(')) this.given.set(sheet.cssRules[index], text)
      if (!sheet.href) return
      if (!this.inserted.has(sheet)) this.inserted.set(sheet, [])
      this.inserted.get(sheet).push(sheet.cssRules[index])
    })
    after(CSSGroupingRule.prototype, 'insertRule', (_, rule) => rule.parentStyleSheet && this.edited.add(rule.parentStyleSheet))
  },

  // repaired prefers the text that a script gave where the CSSOM has garbled it (see css.js).
  repaired (css, source) {
    return css.includes(': ;') && this.given.has(source) && !this.edited.has(source) ? String(this.given.get(source)) : css
  },

  text (rules) {
    return List.from(rules, rule => this.repaired(rule.cssText, rule)).join('\n')
  },

  // readable gives a sheet's rules, or null if they are another origin's.
  readable (sheet) {
    try {
      return sheet.cssRules
    } catch {
      return null
    }
  },

  // inForce lists the sheets of a document or shadow root, in the order of the cascade.
  inForce: root => List.from([...root.styleSheets, ...root.adoptedStyleSheets])
    .filter(sheet => !sheet.disabled && !sheet.ownerNode?.relList?.contains('alternate')),

  imports (sheet) {
    const found = new List()
    for (const rule of this.readable(sheet) ?? []) {
      if (rule.styleSheet) found.push(rule)
      if (!/Import|LayerStatement/.test(rule.constructor.name)) break
    }
    return found
  },

  // linked lists those among a sheet and its imports that were loaded from an address.
  linked (sheet) {
    return [...sheet.href ? [sheet] : [], ...this.imports(sheet).flatMap(rule => this.linked(rule.styleSheet))]
  },

  // ofElement keeps the author's text where it can: the CSSOM drops what this browser does not know.
  ofElement (element) {
    const { sheet, textContent } = element
    return sheet && (this.edited.has(sheet) || !textContent.trim()) ? this.text(sheet.cssRules) : textContent
  },

  addedToLinked (sheet) {
    return this.text(this.inserted.get(sheet)?.filter(rule => rule.parentStyleSheet) ?? [])
  },

  ownText (sheet) {
    const rules = this.readable(sheet)
    if (sheet.href) {
      // A sheet with no rules may have been an error page.
      const loaded = rules?.length === 0 ? '' : this.loaded[sheet.href]
      if (loaded !== undefined) return withAbsoluteURLs(loaded + this.addedToLinked(sheet), sheet.href)
      if (!this.read.has(sheet)) this.read.set(sheet, withAbsoluteURLs(this.text(rules ?? []), sheet.href))
      return this.read.get(sheet)
    }
    return sheet.ownerNode ? this.ofElement(sheet.ownerNode) : this.repaired(this.text(rules), sheet)
  },

  // whole is a sheet's text with what it imports written out.
  whole (sheet) {
    const imports = this.imports(sheet)
    if (imports.length === 0) return this.ownText(sheet)
    return replaceInCSS(this.ownText(sheet), /@import\s*(?:"[^"]*"|'[^']*'|url\([^)]*\))[^;]*;?/, statement => {
      if (imports.length === 0) return statement
      const { styleSheet, media, supportsText, layerName } = imports.shift()
      const conditions = [media.length && `@media ${media.mediaText}`, supportsText && `@supports (${supportsText})`, layerName !== null && `@layer ${layerName}`]
      return underConditions(conditions.filter(Boolean), this.whole(styleSheet))
    })
  },

  // applied is `whole` under the sheet's own media query.
  applied (sheet) {
    return underConditions(sheet.media.length ? [`@media ${sheet.media.mediaText}`] : [], this.whole(sheet))
  }
}
