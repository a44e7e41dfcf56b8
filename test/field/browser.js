// A plain Chromium in real time, which reads pages the way a person does.
import fs from 'node:fs'
import path from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createReader } from './reader.js'
import { require } from './work.js'

const BROWSERS = [
  'chromium-headless-shell', 'chrome-headless-shell', 'chromium', 'chromium-browser', 'google-chrome',
  '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome'
]
const VIEWPORT = { width: 1920, height: 1080 } // that of the built-in desktop dimension
const LOOK_EVERY = 100
const LONGEST_WAIT = 30_000
const LONG_POLL = 3000 // a request that has been open for longer is not waited for
const MOST_SCROLLS = 60

// launch starts a browser in which every name under .localhost leads to the
// site's port, and no other name or address leads anywhere.
export function launch (port, flags = []) {
  const executablePath = BROWSERS
    .flatMap(name => process.env.PATH.split(path.delimiter).map(folder => path.resolve(folder, name)))
    .find(file => fs.existsSync(file))
  if (!executablePath) throw new Error('no Chromium was found: run tools/setup.sh chrome')
  const args = ['--no-proxy-server', `--host-resolver-rules=MAP *.localhost 127.0.0.1:${port}, MAP * ~NOTFOUND`, ...flags]
  return require('playwright-core').chromium.launch({ executablePath, args })
}

function watchRequests (tab) {
  const open = new Map()
  tab.on('request', request => open.set(request, Date.now()))
  tab.on('requestfinished', request => open.delete(request))
  tab.on('requestfailed', request => open.delete(request))
  return () => [...open.values()].some(since => Date.now() - since < LONG_POLL)
}

// read opens a page, lets it come to rest, and scrolls through it with a rest at each
// step. At rest, nothing has moved or loaded for so many looks.
async function read (browser, url, { looksOnArrival, looksOnScroll, shows = [], parts = {}, prepare }) {
  const tab = await browser.newPage({ viewport: VIEWPORT, locale: 'en-US' })
  try {
    const errors = []
    tab.on('pageerror', error => errors.push(error.message))
    const loading = watchRequests(tab)
    await prepare?.(tab)
    const response = await tab.goto(url, { timeout: LONGEST_WAIT })
    const reader = await tab.evaluateHandle(createReader, parts)
    const ask = method => reader.evaluate((inPage, name) => inPage[name](), method)

    const rest = async (looks, texts = []) => {
      const deadline = Date.now() + LONGEST_WAIT
      for (let still = 0, last; still < looks; await sleep(LOOK_EVERY)) {
        const { text, layout, animating } = await ask('glance')
        const absent = texts.find(wanted => !text.includes(wanted))
        still = text + layout === last && !absent && !animating && !loading() ? still + 1 : 0
        last = text + layout
        if (Date.now() < deadline) continue
        const fault = absent ? `never showed "${absent}", only "${text.slice(0, 200)}"` : 'never came to rest'
        throw new Error([`the page ${fault}`, ...errors].join('; '))
      }
    }

    await rest(looksOnArrival, shows)
    await ask('arrive')
    for (let step = 0; await ask('scroll'); step++) {
      if (step === MOST_SCROLLS) throw new Error(`the page has no end after ${MOST_SCROLLS} steps`)
      await rest(looksOnScroll)
      await ask('note')
    }
    return { status: response.status(), ...await ask('result') }
  } finally {
    await tab.close()
  }
}

export const readLive = (browser, { url, shows, parts }) => read(browser, url, { looksOnArrival: 8, looksOnScroll: 5, shows, parts })

// readSnapshot shows the snapshot at the page's own URL, so that its styles and images load from the site.
export const readSnapshot = (browser, url, { status, headers, body }) => read(browser, url, {
  looksOnArrival: 1,
  looksOnScroll: 1,
  prepare: tab => tab.route(url, route => route.fulfill({ status, contentType: headers['content-type'], body }))
})
