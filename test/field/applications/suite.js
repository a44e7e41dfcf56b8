// The page cache in front of real applications, with Varnish as the measure. See docs/field.md.
import { launch } from '../browser.js'
import { scratchFolder, stopServers } from '../servers.js'
import { work, write } from '../work.js'
import { guideSettings, startPagekiln, startVarnish } from './caches.js'
import { install } from './install.js'
import { asSent, send, sendByHTTP2, startRelay, throughAzure } from './relay.js'
import { replay } from './replay.js'
import django from './sites/django.js'
import express from './sites/express.js'
import nextjs from './sites/nextjs.js'
import wordpress from './sites/wordpress.js'
import { visit } from './visit.js'
import { crowd, latecomers } from './visitors.js'

// A site has:
//   name, title    its folder in sites/, and its heading in the manual
//   needs          tools for tools/setup.sh
//   start          starts its servers, and returns { port, reset }; reset undoes what visitors wrote
//   landings       the paths that visitors arrive at, the most popular first
//   links          a selector for the links that they follow
//   greeting       gives a selector that matches if the page is for that account, or for null, a guest
//   signIn, signOut, sendForm
//   tokens         finds what a page gives to one visitor alone, to be sent back
//   parts          selectors of a page's main content and its surroundings, for reader.js
//   carelessFaults what the judge must find behind a careless cache
export const SITES = [wordpress, django, express, nextjs]
const MODES = ['ttl', 'http', 'opt_in']
const ALLOWED_SHORTFALL = 1 // in points of page hit ratio
const FAULTS_SHOWN = 3

// visitAll returns what went wrong, a line for each visit that failed.
async function visitAll (browser, site, visitors, jobs) {
  const [waiting, failures] = [[...visitors], []]
  await Promise.all(Array.from({ length: jobs }, async () => {
    while (waiting.length && !failures.length) await visit(browser, site, waiting.shift()).catch(error => failures.push(error.message))
  }))
  return failures
}

function summarise (lines) {
  const pages = lines.filter(line => line.page)
  return {
    pages: pages.length,
    ratio: 100 * pages.filter(line => line.hit).length / pages.length,
    fetches: lines.reduce((sum, line) => sum + line.fetches, 0),
    wrong: lines.filter(line => line.faults.length)
  }
}

// measure records the crowd at the application itself, and tries each cache with that. It returns a row for each.
async function measure (site, recommended, { binary, jobs }) {
  const accounts = [...crowd, ...latecomers].filter(({ steps }) => steps.includes('signIn')).map(({ account }) => account)
  const application = await site.start({ folder: await install(site), scratch: scratchFolder(), accounts })
  const [front, origin] = [await startRelay(application.port), await startRelay(application.port)]
  const browser = await launch(front.port)
  try {
    await application.reset?.()
    const [failure] = await visitAll(browser, site, crowd, jobs)
    if (failure) throw new Error(`with no cache, ${failure}`)
    const recording = await front.take()

    const tryCache = async (name, cache, { edit = asSent, by = send, live = [] } = {}) => {
      await application.reset?.()
      await origin.take()
      const lines = await replay(site, recording, cache, origin, (port, request) => by(port, edit(request)))
      write(work('traffic', `${site.name}-${name}.jsonl`), lines.map(line => JSON.stringify(line) + '\n').join(''))
      Object.assign(front.target, { port: cache.port, edit })
      const failures = await visitAll(browser, site, live, jobs)
      await cache.stop()
      return { name, failures, ...summarise(lines) }
    }
    const gateway = mode => startPagekiln(binary, site, origin.port, mode)

    const rows = [await tryCache('varnish', await startVarnish('usual.vcl', origin.port))]
    for (const mode of MODES) rows.push(await tryCache(mode, await gateway(mode), { live: latecomers }))
    rows.push(await tryCache(`${recommended}-azure`, await gateway(recommended), { live: latecomers, edit: throughAzure }))
    rows.push(await tryCache(`${recommended}-h2`, await gateway(recommended), { by: sendByHTTP2 }))
    return { rows, careless: await tryCache('careless', await startVarnish('careless.vcl', origin.port)) }
  } finally {
    await browser.close()
    front.stop()
    origin.stop()
  }
}

function faultsOf (site, recommended, { rows, careless }) {
  const faults = []
  const [varnish] = rows
  if (!(varnish.ratio > 50)) faults.push('varnish: it missed most pages, so it is no measure')
  for (const { name, ratio, wrong, failures } of rows) {
    if (name.startsWith(recommended) && ratio < varnish.ratio - ALLOWED_SHORTFALL) {
      faults.push(`${name}: ${(varnish.ratio - ratio).toFixed(1)} points fewer hits than Varnish`)
    }
    for (const { visitor, request, faults: found } of wrong.slice(0, FAULTS_SHOWN)) {
      faults.push(`${name}: visitor ${visitor}, ${request}: ${found.map(({ kind, detail }) => `${kind} (${detail})`).join(', ')}`)
    }
    faults.push(...failures.map(failure => `${name}, live: ${failure}`))
  }
  const [overHTTP1, overHTTP2] = [recommended, `${recommended}-h2`].map(name => rows.find(row => row.name === name))
  if (overHTTP2.ratio !== overHTTP1.ratio) faults.push(`${overHTTP2.name}: not as many hits as over HTTP/1.1`)
  const noticed = new Set(careless.wrong.flatMap(line => line.faults).map(({ kind }) => kind))
  for (const kind of site.carelessFaults) {
    if (!noticed.has(kind)) faults.push(`behind a careless cache, the judge never found ${kind}`)
  }
  return faults
}

async function judge (site, options) {
  const recommended = guideSettings(site).bypass.cache.mode
  const results = await measure(site, recommended, options)
  const table = [...results.rows, results.careless].map(({ name, ratio, wrong, fetches }) =>
    `${name.padEnd(13)} ${ratio.toFixed(1).padStart(5)}% hits ${String(wrong.length).padStart(5)} wrong ${String(fetches).padStart(5)} fetches`)
  return { summary: `${crowd.length} visitors, ${results.careless.pages} pages`, table, faults: faultsOf(site, recommended, results) }
}

export async function judgeApplications (isChosen, options) {
  const verdicts = []
  for (const site of SITES.filter(({ name }) => isChosen(name))) {
    const { summary = '', table = [], faults } = await judge(site, options).catch(error => ({ faults: [`not judged: ${error.message}`] }))
    await stopServers()
    console.log(`${faults.length ? 'FAIL' : 'ok  '} ${site.name.padEnd(24)} ${summary}`)
    for (const line of [...table, ...faults]) console.log(`       ${line}`)
    verdicts.push({ name: site.name, passed: !faults.length })
  }
  return verdicts
}
