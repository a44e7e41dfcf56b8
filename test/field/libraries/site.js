// The origin of all the apps. The first label of the Host picks the app, and the second its frame.
import { once } from 'node:events'
import fs from 'node:fs'
import http from 'node:http'
import path from 'node:path'
import { work } from '../work.js'
import { answer, attachSockets } from './api.js'
import { inFrame } from './frames.js'

const TYPES = {
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
  '.png': 'image/png',
  '.wasm': 'application/wasm',
  '.woff': 'font/woff',
  '.woff2': 'font/woff2'
}

export function sendFile (response, folder, name) {
  const file = path.join(folder, name) // a parsed URL's path holds no ".."
  if (!fs.statSync(file, { throwIfNoEntry: false })?.isFile()) return response.writeHead(404).end()
  response.writeHead(200, { 'content-type': TYPES[path.extname(file)] ?? 'application/octet-stream', 'cache-control': 'max-age=3600' })
  response.end(fs.readFileSync(file))
}

function shell ({ name, markup }, frame) {
  const styles = fs.existsSync(work('bundles', name, 'main.css')) ? '<link rel="stylesheet" href="/assets/main.css">' : ''
  return `<!doctype html><html lang="en"><head><meta charset="utf-8"><title>Shop</title>${styles}
<script type="module" src="/assets/main.js"></script>
${inFrame(frame, markup ? fs.readFileSync(markup, 'utf8') : '<div id="app">Loading</div>')}`
}

export async function startSite (apps) {
  const server = http.createServer(async (request, response) => {
    const url = new URL(request.url, `http://${request.headers.host}`)
    const labels = url.hostname.split('.')
    const app = apps.find(({ name }) => name === labels[0])
    const [, first, rest] = url.pathname.match(/^\/([^/]*)(.*)/)
    if (!app) return response.writeHead(404).end()
    if (first === 'assets') return sendFile(response, work('bundles', app.name), rest)
    if (first === 'npm') return sendFile(response, work('node_modules'), rest)
    const found = first === 'shop' ? { type: 'text/html', body: shell(app, labels[1]) } : await answer(request, url).catch(() => null)
    response.writeHead(found ? 200 : 404, { 'content-type': found?.type ?? 'text/plain' }).end(found?.body)
  })
  const sockets = attachSockets(server)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return {
    port: server.address().port,
    stop () {
      server.closeAllConnections()
      return sockets.close()
    }
  }
}
