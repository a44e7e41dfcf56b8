// Formulas as TeX, which is how Markdown holds them.

const TEX_FORMS = new Map([
  ['mfrac', ([above, below]) => `\\frac{${above}}{${below}}`],
  ['msqrt', parts => `\\sqrt{${parts.join('')}}`],
  ['mroot', ([base, index]) => `\\sqrt[${index}]{${base}}`],
  ['msub', ([base, below]) => `{${base}}_{${below}}`],
  ['msup', ([base, above]) => `{${base}}^{${above}}`],
  ['msubsup', ([base, below, above]) => `{${base}}_{${below}}^{${above}}`],
  ['munder', ([base, below]) => `\\underset{${below}}{${base}}`],
  ['mover', ([base, above]) => `\\overset{${above}}{${base}}`],
  ['munderover', ([base, below, above]) => `{${base}}_{${below}}^{${above}}`],
  ['mtable', rows => `\\begin{matrix}${rows.join(' \\\\ ')}\\end{matrix}`],
  ['mtr', cells => cells.join(' & ')],
  ['semantics', ([shown = '']) => shown],
  ['mphantom', () => '']
])

function texFromMathML (element) {
  const name = nameOf(element)
  if (firstElementIn(element)) {
    const parts = List.from(element.children, texFromMathML)
    return TEX_FORMS.get(name)?.(parts) ?? parts.join('')
  }
  // U+2061 to U+2064 are operators that are not drawn.
  const text = element.textContent.replace(/[\u2061-\u2064]/g, '').replace(/[\\{}$%#&_]/g, c => c === '\\' ? '\\backslash ' : `\\${c}`)
  if (name === 'mtext') return `\\text{${text}}`
  return name === 'mi' && text.length > 1 && /^[a-z]+$/i.test(text) ? `\\operatorname{${text}}` : text
}

// formulaOf gives the TeX of a MathML formula, or of one that MathJax drew, and null for any other element.
function formulaOf (element) {
  if (nameOf(element) === 'mjx-container') {
    const source = element.querySelector('[data-latex], math')
    return source && (source.getAttribute('data-latex') ?? formulaOf(source))
  }
  if (nameOf(element) !== 'math') return null
  return element.querySelector('annotation[encoding="application/x-tex" i]')?.textContent ?? texFromMathML(element)
}

// Libraries draw a formula for the eye, and put MathML beside it for screen readers.
function isDrawingOfFormula (element) {
  if (!matches(element, '[aria-hidden=true]') || element.parentNode?.childElementCount > 3) return false
  return [element.previousElementSibling, element.nextElementSibling]
    .some(other => other && matches(other, ':has(> math:only-child)') && getComputedStyle(other).display !== 'none')
}
