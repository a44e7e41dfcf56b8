// Checks who gets a snapshot against two public lists: every search, AI and preview
// crawler of crawler-user-agents, and no browser of top-user-agents.
import { once } from 'node:events'
import http from 'node:http'
import { startGateway } from './gateway.js'
import { require } from './work.js'

const WANTED = ['search-engine', 'ai-crawler', 'social-preview']

// The crawlers that get no snapshot, by their pattern in the list.
const LEFT_OUT = {
  'their service has closed, or they have not been heard of for years': [
    'A6-Indexer', 'Aboundex', 'acoonbot', 'AddThis', 'AISearchBot', 'arabot', 'BIGLOTRON', 'blekkobot', 'Cliqzbot\\/', 'convera',
    'DeuSu\\/', 'discobot', 'edisterbot', 'exabot', 'FAST Enterprise Crawler', 'FAST-WebCrawler', 'FemtosearchBot', 'findthatfile',
    'findxbot', 'fluffy', 'fr-crawler', 'Gigablast', 'Gigabot', 'Gluten Free Crawler\\/', 'Google-PhysicalWeb', 'grub\\.org',
    'gsa-crawler', 'Jetslide', 'jyxobot', 'lb-spider', 'msrbot', 'Neevabot', 'newsharecounts', 'NTENTbot', 'OpenHoseBot',
    'OrangeBot\\/', 'psbot', 'purebot', 'SafeSearch microdata crawler', 'scribdbot', '^Seekbot', 'Sosospider', 'speedy', 'tagoobot',
    'Teoma', 'TweetmemeBot', 'UsineNouvelleCrawler', 'voilabot', 'wbsearchbot', 'WeSEE:Search', 'wocbot', 'WordupInfoSearch',
    'woriobot', 'wotbox', 'yanga', 'Zealbot', 'ZyBorg'
  ],
  'they fetch images, icons or other files, and read no page': [
    'AASA-Bot', 'APIs-Google', 'DuckDuckGo-Favicons-Bot', 'github-camo', 'Google Favicon', 'Google-Certificates-Bridge', 'GoogleImageProxy',
    'lyonl-asset-proxy', 'Shortwave Image Fetcher', 'StartpagePrivateImageProxy\\/', 'Swisscows', 'TwilioProxy\\/', 'YahooMailProxy'
  ],
  'any program on that platform sends it': ['AppEngine-Google'],
  'they are browsers, whose user needs the scripts': ['Devin', 'MetaIAB Facebook']
}

async function faultsOf (isRendered) {
  const faults = []
  const leftOut = new Set(Object.values(LEFT_OUT).flat())
  const crawlers = require('crawler-user-agents').filter(({ tags }) => tags.some(tag => WANTED.includes(tag)))
  for (const { pattern, instances } of crawlers) {
    const wanted = !leftOut.delete(pattern)
    for (const agent of instances.length ? instances : [pattern]) {
      if (await isRendered(agent) !== wanted) faults.push(`${wanted ? 'no snapshot' : 'a snapshot, though left out,'} for ${pattern}: ${agent}`)
    }
  }
  for (const pattern of leftOut) faults.push(`${pattern} is left out, but is not in the list`)
  const browsers = new Set(['', '/desktop', '/mobile'].flatMap(kind => require(`top-user-agents${kind}`)))
  for (const agent of browsers) {
    if (await isRendered(agent)) faults.push(`a snapshot for a browser: ${agent}`)
  }
  return { faults, summary: `${crawlers.length} crawlers, ${browsers.size} browsers` }
}

export async function judgeCrawlers (binary) {
  const site = http.createServer((_, response) => response.writeHead(200, { 'content-type': 'text/html' }).end('<p>A page')).listen(0, '127.0.0.1')
  await once(site, 'listening')
  const url = 'http://crawlers.localhost/'
  const gateway = await startGateway(binary, { port: site.address().port, pages: [{ url }] })
  try {
    const { faults, summary } = await faultsOf(async agent => ['rendered', 'cache'].includes(await gateway.sourceFor(url, agent)))
    console.log(`${faults.length ? 'FAIL' : 'ok  '} ${'crawlers'.padEnd(24)} ${summary}`)
    for (const fault of faults) console.log(`       ${fault}`)
    return { name: 'crawlers', passed: !faults.length }
  } finally {
    await gateway.stop()
    site.close()
  }
}
