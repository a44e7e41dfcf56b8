// Small apps on real libraries, each on a host of its own.
//
// An app is apps/NAME.js or NAME.jsx, with its markup in NAME.html if it needs any.
// Comments at its top fill in the page's fields (see ../main.js):
//   // Shows: a text       at least one
//   // Scrolled: a text
//   // Lessons: 4
//   // Surroundings: a selector
//   // Problem: a kind
import fs from 'node:fs'
import path from 'node:path'
import { fingerprint, here } from '../work.js'
import { bundle } from './bundle.js'
import { framedPages } from './frames.js'
import { startSite } from './site.js'

const folder = path.join(here, 'libraries')
const filesIn = name => fs.readdirSync(path.join(folder, name), { withFileTypes: true })
  .filter(entry => entry.isFile()).map(entry => path.join(folder, name, entry.name)).sort()
const nameOf = file => path.basename(file).split('.')[0]

function describe (entry) {
  const name = nameOf(entry)
  const source = fs.readFileSync(entry, 'utf8')
  const stated = key => [...source.matchAll(new RegExp(`^// ${key}: (.+)`, 'gm'))].map(match => match[1])
  if (!stated('Shows').length) throw new Error(`${entry} has no "// Shows: " line`)
  const own = filesIn('apps').filter(file => nameOf(file) === name)
  const lessons = Number(stated('Lessons')[0] ?? 0)
  return {
    name,
    url: `http://${name}.localhost/shop/kettles`,
    shows: stated('Shows'),
    scrolled: stated('Scrolled'),
    lessons,
    parts: { surroundings: stated('Surroundings')[0] },
    problems: stated('Problem'),
    framed: framedPages(name, lessons),
    fingerprint: fingerprint([...own, ...filesIn('.'), path.join(here, 'package.json')]),
    entry,
    worker: own.find(file => file.endsWith('.worker.js')),
    markup: own.find(file => file.endsWith('.html'))
  }
}

export default async function libraries (isChosen) {
  const pages = filesIn('apps').filter(file => /^[\w-]+\.jsx?$/.test(path.basename(file)) && isChosen(nameOf(file))).map(describe)
  for (const app of pages) await bundle(app)
  return { pages, ...await startSite(pages) }
}
