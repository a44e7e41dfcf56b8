// Compares the gateway's snapshots with what a person sees in a plain browser, and its page cache with Varnish. See docs/field.md.
import fs from 'node:fs'
import path from 'node:path'
import { parseArgs } from 'node:util'
import { judgeApplications } from './applications/suite.js'
import { audit, problemFaults } from './audit/command.js'
import { judgeAudits } from './audit/suite.js'
import { launch, readSnapshot } from './browser.js'
import { differences } from './compare.js'
import { judgeCrawlers } from './crawlers.js'
import { judgeEdge } from './edge/suite.js'
import { startGateway } from './gateway.js'
import libraries from './libraries/suite.js'
import { markdownFaults } from './markdown.js'
import { oracle } from './oracle.js'
import { validatorFaults } from './validators.js'
import { work, write } from './work.js'

// A suite is a site on loopback, with pages to judge. Given a test of names, it
// returns { port, pages, stop }. Each page has:
//   name, url    the URL's host ends in .localhost, and has no port
//   shows        texts that a person must see on arrival
//   scrolled     texts that a person must see after scrolling to the end
//   lessons      how many renders the gateway may spend on learning the site
//   parts        selectors of its main content and its surroundings, for reader.js
//   problems     the kinds that it truly has
//   framed       the same app among a site's navigation: pages with the prose that this adds, and their host's settings
//   fingerprint  changes with the page; without one, the oracle is never reused
const SUITES = [libraries]

const USAGE = `Usage: node test/field/main.js [flags] [NAME_PATTERN...]
  --binary FILE  the gateway to judge (default bin/pagekiln)
  --jobs N       pages or visitors at a time (default 3)
  --fresh        ask the oracle again, whatever is cached
  --serve        judge nothing: serve the pages until interrupted`

function options () {
  try {
    const { values, positionals } = parseArgs({
      allowPositionals: true,
      options: {
        binary: { type: 'string', default: 'bin/pagekiln' },
        jobs: { type: 'string', default: '3' },
        fresh: { type: 'boolean' },
        serve: { type: 'boolean' }
      }
    })
    if (!/^[1-9]\d*$/.test(values.jobs)) throw new Error(`--jobs must be a number from 1, not "${values.jobs}"`)
    if (!fs.existsSync(values.binary)) throw new Error(`there is no ${values.binary}: run make build, or name another --binary`)
    return { ...values, binary: path.resolve(values.binary), jobs: Number(values.jobs), pattern: new RegExp(positionals.join('|')) }
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`)
    process.exit(2)
  }
}

// judge returns what is wrong with a page's snapshot, validators, Markdown and problems, and how long the render took.
async function judge (page, browser, gateway, { binary, fresh }) {
  const wanted = await oracle(browser, page, fresh)
  const snapshot = await gateway.snapshot(page)
  write(work('snapshots', `${page.name}.html`), snapshot.body)
  const got = await readSnapshot(browser, page.url, snapshot)
  const faults = [snapshot.fault ?? [], differences(wanted, got), await validatorFaults(gateway, page, snapshot)].flat()
  for (const framed of page.framed) faults.push(...await markdownFaults(gateway, framed, [...wanted.prose, ...framed.prose]))

  const kinds = problems => problems.map(({ kind, detail }) => ({ name: kind, detail }))
  faults.push(...problemFaults('the gateway', page.problems, kinds(await gateway.problems(page.url))))
  // The app's links lead to the app again, so one page is all there is to audit. An audit cannot start at a 404.
  if (wanted.status === 200) faults.push(...problemFaults('audit', page.problems, kinds((await audit(binary, gateway.config, page.url, '--max-pages', '1')).problems)))
  return { ms: snapshot.ms, faults }
}

async function judgeAll (site, gateway, chosen) {
  const browser = await launch(site.port)
  const waiting = [...site.pages]
  const verdicts = []
  const judgeNext = async () => {
    for (let page; (page = waiting.shift());) {
      const { ms, faults } = await judge(page, browser, gateway, chosen).catch(error => ({ faults: [`not judged: ${error.message}`] }))
      console.log(`${faults.length ? 'FAIL' : 'ok  '} ${page.name.padEnd(24)} ${ms === undefined ? '' : `${ms} ms`}`)
      for (const fault of faults) console.log(`       ${fault.replaceAll(new URL(page.url).origin, '')}`)
      verdicts.push({ name: page.name, passed: !faults.length })
    }
  }
  await Promise.all(Array.from({ length: chosen.jobs }, judgeNext))
  await browser.close()
  return verdicts
}

const chosen = options()
// A signal would end the run without the exit handlers, which stop the servers.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(chosen.serve ? 0 : 1))
const verdicts = []
for (const suite of SUITES) {
  const site = await suite(name => chosen.pattern.test(name))
  if (site.pages.length) {
    const gateway = await startGateway(chosen.binary, site)
    if (chosen.serve) {
      for (const { url } of site.pages) console.log(`${url.replace('.localhost', `.localhost:${site.port}`)}\n  pagekiln render -c ${gateway.config} ${url}`)
      await new Promise(() => {}) // until a signal
    } else {
      verdicts.push(...await judgeAll(site, gateway, chosen))
    }
    await gateway.stop()
  }
  await site.stop()
}
if (chosen.serve) process.exit(0)
if (chosen.pattern.test('crawlers')) verdicts.push(await judgeCrawlers(chosen.binary))
verdicts.push(...await judgeEdge(name => chosen.pattern.test(name), chosen))
verdicts.push(...await judgeApplications(name => chosen.pattern.test(name), chosen))
verdicts.push(...await judgeAudits(name => chosen.pattern.test(name), chosen))

const failed = verdicts.filter(verdict => !verdict.passed).map(verdict => verdict.name).sort()
if (!verdicts.length) console.log(`No test's name matches ${chosen.pattern}.`)
if (failed.length) console.log(`\nFailed: ${failed.join(' ')}\nThe snapshots, traffic and logs are in ${path.relative('.', work())}.`)
console.log(`${verdicts.length - failed.length} passed, ${failed.length} failed`)
process.exit(failed.length || !verdicts.length ? 1 : 0)
