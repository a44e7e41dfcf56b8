// What a person sees of a page. Reading it takes seconds, so the result is kept until the page changes.
import fs from 'node:fs'
import path from 'node:path'
import { readLive } from './browser.js'
import { fingerprint, here, work, write } from './work.js'

const method = fingerprint(['browser.js', 'reader.js'].map(file => path.join(here, file)))

export async function oracle (browser, page, fresh) {
  const file = work('oracles', `${page.name}.json`)
  const key = [page.fingerprint, method, browser.version()].join()
  if (page.fingerprint && !fresh && fs.existsSync(file)) {
    const kept = JSON.parse(fs.readFileSync(file))
    if (kept.key === key) return kept
  }
  const seen = await readLive(browser, page)
  // An app that is broken shows nothing, and so would its snapshot.
  const all = [...seen.text, ...seen.images].join(' ')
  const absent = [...page.shows, ...page.scrolled].find(text => !all.includes(text))
  if (absent) throw new Error(`the oracle lacks "${absent}"`)
  write(file, JSON.stringify({ key, ...seen }, null, 1))
  return seen
}
