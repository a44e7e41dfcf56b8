// Whole sites, as they are and with faults planted in them: their problems, and their Markdown. See docs/field.md.
import { install } from '../applications/install.js'
import { SITES } from '../applications/suite.js'
import { launch, readLive } from '../browser.js'
import { startGateway } from '../gateway.js'
import { markdownFaults } from '../markdown.js'
import { scratchFolder, stopServers } from '../servers.js'
import { validatorFaults } from '../validators.js'
import { work, write } from '../work.js'
import { audit, problemFaults } from './command.js'
import { PLANTED } from './planted.js'
import { SHOPS } from './shops.js'

const PAGES_READ = 3 // of each site, by the oracle
const FEWEST_PAGES = 6 // that an audit must reach

const named = problems => problems.map(({ kind, url, detail }) => {
  const { pathname, search } = new URL(url)
  return { name: `${kind} ${pathname}${search}`, detail }
})

// gatewayFaults has the gateway render each page that the audit found, reads the first few as Markdown, and has the others rendered again.
async function gatewayFaults (site, gateway, port, urls) {
  const [faults, browser] = [[], await launch(port)]
  try {
    for (const [i, url] of urls.entries()) {
      const page = { name: `${site.name}-${i}`, url, parts: site.parts }
      if (i >= PAGES_READ) {
        const headers = i % 2 ? { accept: 'text/markdown' } : {}
        faults.push(...await validatorFaults(gateway, page, await gateway.snapshot(page, headers), headers))
        continue
      }
      const { prose } = await readLive(browser, page)
      if (!['main', 'surroundings'].every(part => prose.some(run => run.part === part))) faults.push(`the oracle lacks a part of ${url}`)
      faults.push(...await markdownFaults(gateway, page, prose))
    }
  } finally {
    await browser.close()
  }
  for (const url of urls) faults.push(...problemFaults('the gateway', [], named(await gateway.problems(url))))
  return faults
}

async function judge (site, { binary }) {
  const running = await site.start({ folder: site.isBundled ? undefined : await install(site), scratch: scratchFolder(), accounts: [] })
  const home = `http://${site.name}.localhost`
  const gateway = await startGateway(binary, { port: running.port, pages: [{ url: home }] })
  const look = async (state, wanted) => {
    const report = await audit(binary, gateway.config, `${home}/`)
    write(work('audits', `${site.name}-${state}.json`), JSON.stringify(report, null, 1))
    const urls = report.pages.filter(({ status, title }) => status === 200 && title).map(({ url }) => url)
    const faults = problemFaults(`audit, on the ${state} site,`, wanted, named(report.problems))
    if (urls.length < FEWEST_PAGES) faults.push(`audit reached only ${urls.length} pages of the ${state} site`)
    return { urls, faults }
  }
  try {
    const { urls, faults } = await look('healthy', [])
    faults.push(...await gatewayFaults(site, gateway, running.port, urls))
    const planted = PLANTED[site.name]
    if (!planted) return { faults, summary: `${urls.length} pages` }
    running.plantFaults()
    faults.push(...(await look('faulty', planted)).faults)
    return { faults, summary: `${urls.length} pages, then ${planted.length} planted problems of ${new Set(planted.map(name => name.split(' ')[0])).size} kinds` }
  } finally {
    running.stop?.()
  }
}

export async function judgeAudits (isChosen, options) {
  const verdicts = []
  for (const site of [...SHOPS, ...SITES]) {
    const name = `audit-${site.name}`
    if (!isChosen(name)) continue
    const { summary = '', faults } = await judge(site, options).catch(error => ({ faults: [`not judged: ${error.message}`] }))
    await stopServers()
    console.log(`${faults.length ? 'FAIL' : 'ok  '} ${name.padEnd(24)} ${summary}`)
    for (const line of faults) console.log(`       ${line}`)
    verdicts.push({ name, passed: !faults.length })
  }
  return verdicts
}
