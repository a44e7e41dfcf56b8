// The text of style sheets, taken apart. The CSSOM will not do: it hides sheets
// from other origins, and garbles a shorthand with var() that a longhand follows.

const CSS_LITERAL = String.raw`/\*[^]*?(?:\*/|$)|"[^"\\\n]*(?:\\[^][^"\\\n]*)*"|'[^'\\\n]*(?:\\[^][^'\\\n]*)*'|url\([^"')]*\)|\\[^]`
const GROUPING_RULE = /^@(media|supports|container|layer|starting-style)\b/i
const PSEUDO_ELEMENT = /::|:(before|after|first-line|first-letter)(?![\w-])/i

// replaceInCSS replaces the matches of a pattern that lie outside comments, strings and addresses.
const replaceInCSS = (css, pattern, replacer) =>
  css.replace(new RegExp(`(${pattern.source})|${CSS_LITERAL}`, 'gi'), (all, match) => match === undefined ? all : replacer(match))

// withAbsoluteURLs makes a sheet's text mean the same in any place.
function withAbsoluteURLs (css, base) {
  return replaceInCSS(css, /url\(\s*(?:"[^"]*"|'[^']*'|[^"')]*)\s*\)|@import\s*(?:"[^"]*"|'[^']*')/, match => {
    const address = match.replace(/^(url\(|@import)\s*["']?|["']?\s*\)$|["']$/gi, '')
    if (/^(#|[a-z]+:|$)/i.test(address) || !URL.canParse(address, base)) return match
    return `${match[0] === '@' ? '@import ' : ''}url("${new URL(address, base)}")`
  })
}

// blocksOf parses a sheet into a list of statements, which are strings, and blocks: { prelude, items, text }.
function blocksOf (css) {
  css = replaceInCSS(css, /\/\*[^]*?(?:\*\/|$)/, () => '')
  const open = new List()
  let block = { items: new List() }
  const sheet = block
  let from = 0
  for (const { 0: token, index } of (css + ';').matchAll(new RegExp(`${CSS_LITERAL}|[{};]`, 'gi'))) {
    if (token.length > 1) continue
    const before = css.slice(from, index).trim()
    if (token === '{') {
      open.push(block)
      block.items.push(block = { prelude: before, items: new List(), from, text: '' })
    } else if (before) {
      block.items.push(before)
    }
    if (token === '}' && open.length) {
      block.text = css.slice(block.from, index + 1).trim()
      block = open.pop()
    }
    from = index + 1
  }
  return sheet.items
}

// outermost blanks out all that is escaped, quoted or in brackets, and keeps every position.
function outermost (selector) {
  let depth = 0
  return selector.replace(/\\[^]|"[^"]*"|'[^']*'|[()[\]]|[^\\"'()[\]]+/g, part => {
    if (part === ')' || part === ']') depth--
    const shown = depth === 0 && part[0] !== '\\'
    if (part === '(' || part === '[') depth++
    return shown ? part : '_'.repeat(part.length)
  })
}

function splitSelectors (list) {
  let from = 0
  return outermost(list).split(',').map(({ length }) => list.slice(from, (from += length + 1) - 1).trim())
}

// readSelector splits a selector into the elements that it starts from (origin), a ::slotted() or
// ::part() with its argument, and what remains, such as ::before. Without its classes it matches nothing.
function readSelector (selector) {
  const outer = outermost(selector)
  const at = outer.match(PSEUDO_ELEMENT)?.index ?? selector.length
  const [crossing = '', kind] = outer.slice(at).match(/^::(slotted|part)\(_*\)/) ?? []
  const classes = List.from(outer.matchAll(/\.[\w\u0080-\uffff-]+/g), ({ 0: { length }, index }) => selector.slice(index + 1, index + length))
  return {
    origin: selector.slice(0, at).replace(/(^|[\s>+~])$/, '$1*'),
    kind,
    argument: kind && selector.slice(at + kind.length + 3, at + crossing.length - 1),
    rest: selector.slice(at + crossing.length),
    classes: classes.filter(name => !/\\[\da-f]/i.test(name)).map(name => name.replace(/\\(.)/g, '$1'))
  }
}

// rulesOf lists a sheet's style rules with nesting resolved, as { conditions, selectors, declarations },
// where conditions are the preludes of the at-rules around it. Other rules are { conditions, text }.
function rulesOf (css) {
  const rules = new List()
  const add = (items, conditions, parents) => {
    let rule
    for (const item of items) {
      if (typeof item === 'string') {
        if (/^@layer\b/i.test(item)) rules.push({ conditions, text: item + ';' })
        if (!parents || item[0] === '@') continue
        if (!rule) rules.push(rule = { conditions, selectors: parents, declarations: '' })
        rule.declarations += item + ';'
        continue
      }
      rule = null
      // An @scope is read as nesting, without its lower boundary.
      const prelude = item.prelude.replace(/^@scope\s*\(([^]*?)\)(\s*to\s*\([^]*)?$/i, ':where($1)')
      if (GROUPING_RULE.test(prelude)) {
        if (/^@layer\s+\S/i.test(prelude)) rules.push({ conditions, text: prelude + ';' }) // its place in the order, even if no rule is kept
        add(item.items, [...conditions, prelude], parents)
      } else if (prelude[0] === '@') {
        rules.push({ conditions, text: item.text })
      } else {
        add(item.items, conditions, splitSelectors(prelude).map(selector => parents ? nestedIn(parents, selector) : selector))
      }
    }
  }
  add(blocksOf(css), [], null)
  return rules
}

function nestedIn (parents, selector) {
  const parent = `:is(${parents.join()})`
  const resolved = replaceInCSS(selector, /&|:scope(?![\w-])/, () => parent)
  return resolved === selector ? `${parent} ${selector}` : resolved
}

const underConditions = (conditions, css) => conditions.reduceRight((inner, condition) => `${condition}{${inner}}`, css)
