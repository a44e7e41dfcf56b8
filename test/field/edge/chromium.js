// Chromium, which does everything on one connection but its WebSockets.
import assert from 'node:assert/strict'
import { X509Certificate, createHash } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import { Readable } from 'node:stream'
import { launch } from '../browser.js'
import { HOST, digest, noise } from './site.js'

const [IMAGES, ABORTS, UPLOAD] = [300, 50, 5_000_000]
const LONGEST_WAIT = 60_000

const PAGE = `<!doctype html><title>Edge</title><link rel="stylesheet" href="/style">
<form method="post" action="/form" enctype="multipart/form-data"><input type="file" name="file"><button>Send</button></form>
${Array.from({ length: IMAGES }, (_, i) => `<img src="/image/${i + 1}">`).join('')}`

// addRoutes returns the event streams that the site has begun, by name.
function addRoutes ({ routes, asked }) {
  const streams = new Map()
  Object.assign(routes, {
    async page (_, response) { // it comes only to a browser that has acted on its hint
      response.writeEarlyHints({ link: '</style>; rel=preload; as=style' })
      await once(asked, 'style')
      response.writeHead(200, { 'content-type': 'text/html', 'set-cookie': ['a=1', 'b=2', 'c=3'] }).end(PAGE)
    },
    style: (_, response) => response.writeHead(200, { 'content-type': 'text/css', 'cache-control': 'max-age=600' }).end('img { height: 1px }'),
    image: (_, response, width) => response.writeHead(200, { 'content-type': 'image/svg+xml', 'cache-control': 'max-age=600' })
      .end(`<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="1"/>`),
    events (_, response, name) {
      streams.set(name, { response, closed: once(response, 'close') })
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: first\n\n')
    },
    async form (request, response) {
      const form = await new Response(Readable.toWeb(request), { headers: request.headers }).formData()
      response.writeHead(200, { 'content-type': 'text/plain' }).end(digest(Buffer.from(await form.get('file').arrayBuffer())))
    }
  })
  return streams
}

async function browse (tab, streams) {
  await tab.goto(`https://${HOST}/page`)
  const widths = await tab.evaluate(() => [...document.images].map(image => image.naturalWidth))
  assert.deepEqual(widths, Array.from({ length: IMAGES }, (_, i) => i + 1))
  assert.equal((await tab.evaluate(async () => (await fetch('/headers')).json())).cookie, 'a=1; b=2; c=3')

  // This stream stays open through what follows.
  const events = await tab.evaluateHandle(() => new EventSource('/events/kept'))
  const nextEvent = source => new Promise((resolve, reject) => Object.assign(source, { onmessage: ({ data }) => resolve(data), onerror: reject }))
  await tab.waitForFunction(source => source.readyState === EventSource.OPEN, events)

  await tab.evaluate(count => Promise.all(Array.from({ length: count }, (_, i) => [`/events/${i}`, '/bytes/8000000']).flat().map(async url => {
    const control = new AbortController()
    await (await fetch(url, { signal: control.signal, cache: 'no-store' })).body.getReader().read()
    control.abort()
  })), ABORTS)
  await Promise.all(Array.from({ length: ABORTS }, (_, i) => streams.get(`${i}`).closed))

  assert.equal(await tab.evaluate(() => new Promise((resolve, reject) => {
    const socket = new WebSocket(`wss://${location.host}/socket`)
    Object.assign(socket, { onopen: () => socket.send('hello'), onmessage: ({ data }) => resolve(data), onerror: reject })
  })), 'echo of hello')

  const second = events.evaluate(nextEvent)
  await tab.waitForFunction(source => source.onmessage, events)
  streams.get('kept').response.write('data: second\n\n')
  assert.equal(await second, 'second')

  await tab.setInputFiles('input', { name: 'noise.bin', mimeType: 'application/octet-stream', buffer: noise(UPLOAD) })
  await Promise.all([tab.waitForURL('**/form'), tab.click('button')])
  assert.equal(await tab.textContent('pre'), digest(noise(UPLOAD)))
}

export default {
  name: 'chromium',
  needs: ['chrome'],

  async judge ({ site, certificate, start }) {
    const streams = addRoutes(site)
    const { securePort } = await start()
    const key = new X509Certificate(fs.readFileSync(certificate)).publicKey.export({ type: 'spki', format: 'der' })
    const browser = await launch(securePort, [`--ignore-certificate-errors-spki-list=${createHash('sha256').update(key).digest('base64')}`])
    try {
      const tab = await browser.newPage()
      const session = await tab.context().newCDPSession(tab)
      const answers = []
      session.on('Network.responseReceived', ({ response }) => response.fromDiskCache || answers.push(response))
      await session.send('Network.enable')

      const late = once(AbortSignal.timeout(LONGEST_WAIT), 'abort').then(() => assert.fail(`the visit stopped after ${answers.at(-1)?.url}`))
      await Promise.race([browse(tab, streams), late])
      assert.ok(answers.length > IMAGES + 2 * ABORTS, `only ${answers.length} answers were seen`)
      const connections = new Set(answers.map(({ protocol, connectionId }) => `${protocol} ${connectionId}`))
      assert.match([...connections].join(), /^h2 \d+$/)
      return `${answers.length} answers on one connection, and a WebSocket beside it`
    } finally {
      await browser.close()
    }
  }
}
