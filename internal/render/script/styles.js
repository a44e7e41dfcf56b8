// Style rules that exist only in the CSSOM, and so are missing from the markup.

const styles = {
  edited: new WeakSet(), // sheets
  inserted: new WeakMap(), // by linked sheet, the rules that scripts added to it

  install () {
    const edit = (_, sheet) => this.edited.add(sheet)
    for (const name of ['insertRule', 'addRule', 'deleteRule', 'removeRule']) after(CSSStyleSheet.prototype, name, edit)
    after(CSSStyleSheet.prototype, 'insertRule', (index, sheet) => {
      if (!sheet.href) return
      if (!this.inserted.has(sheet)) this.inserted.set(sheet, [])
      this.inserted.get(sheet).push(sheet.cssRules[index])
    })
    after(CSSGroupingRule.prototype, 'insertRule', (_, rule) => rule.parentStyleSheet && this.edited.add(rule.parentStyleSheet))
  },

  text: rules => List.from(rules, rule => rule.cssText).join('\n'),

  // ofElement keeps the author's text where it can: the CSSOM drops what this browser does not know.
  ofElement (element) {
    const { sheet, textContent } = element
    return sheet && (this.edited.has(sheet) || !textContent.trim()) ? this.text(sheet.cssRules) : textContent
  },

  addedToLink (element) {
    return this.text(this.inserted.get(element.sheet)?.filter(rule => rule.parentStyleSheet) ?? [])
  },

  adoptedBy (root) {
    return List.from(root.adoptedStyleSheets).filter(sheet => !sheet.disabled).map(sheet => {
      const css = this.text(sheet.cssRules)
      return sheet.media.length ? `@media ${sheet.media.mediaText}{${css}}` : css
    }).join('\n')
  },

  // scoped keeps a shadow root's rules to its host once the root is flattened.
  scoped (css, hostSelector) {
    const flat = css
      .replace(/:host\(((?:[^()]|\([^()]*\))*)\)/g, ':scope:is($1)')
      .replace(/:host(?![\w-])/g, ':scope')
      .replace(/::slotted\(/g, ':is(')
    return `@scope${hostSelector ? ` (${hostSelector})` : ''}{${flat}}`
  }
}
