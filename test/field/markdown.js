// Holds a page's Markdown, as another project's parser reads it, against the text that a person sees.
import { describe } from './compare.js'
import { require, work, write } from './work.js'

const ENTITIES = { '&amp;': '&', '&lt;': '<', '&gt;': '>', '&quot;': '"', '&#39;': "'" }

// textOf leaves out the front matter, the JSON-LD and all addresses, in which a lost word could be found by chance.
function textOf (markdown) {
  const html = require('marked').parse(markdown.replace(/^---\n.*?\n---\n/s, '').replace(/\n```json\n[^`]*```\n$/, ''))
  return html.replaceAll('<br>', ' ').replace(/<[^>]*>/g, '').replace(/&\w+;|&#39;/g, entity => ENTITIES[entity] ?? entity).replace(/\s+/g, ' ')
}

// markdownFaults takes the page's prose from reader.js: runs of text, each with the part of the page that it is in.
export async function markdownFaults (gateway, page, prose) {
  const answer = await gateway.snapshot(page, { accept: 'text/markdown' })
  write(work('snapshots', `${page.name}.md`), answer.body)
  if (answer.fault || !answer.headers['content-type'].startsWith('text/markdown')) return [`${page.name}.md: ${answer.fault ?? 'it is not Markdown'}`]

  const isWhole = page.settings?.markdown.content === 'page'
  const texts = wanted => prose.filter(wanted).map(({ text }) => text).sort((a, b) => b.length - a.length)
  // Each run is taken out as it is found, so that a repeated text counts each time.
  let rest = textOf(answer.body.toString())
  const take = text => {
    const found = rest.includes(text)
    rest = rest.replace(text, '\0')
    return found
  }
  const missing = texts(({ part }) => isWhole || part === 'main').filter(text => !take(text))
  texts(({ part }) => !isWhole && !part).forEach(take) // it may be kept or not
  const extra = texts(({ part, text }) => !isWhole && part === 'surroundings' && /\p{L}{3}/u.test(text)).filter(take)
  return [describe(`${page.name}.md lacks`, missing), describe(`${page.name}.md has the surroundings`, extra)].flat()
}
