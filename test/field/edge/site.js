// The origin behind the edge tests.
import { createHash } from 'node:crypto'
import { EventEmitter, once } from 'node:events'
import http from 'node:http'
import { buffer } from 'node:stream/consumers'
import { require } from '../work.js'

export const HOST = 'edge.localhost'
export const RENDER_KEY = 'the-key-of-the-edge-tests'
const CACHEABLE = { 'cache-control': 'max-age=600' }

// noise is the same for the same size, and does not compress.
export const noise = size => createHash('shake256', { outputLength: size }).update(`${size}`).digest()
export const digest = bytes => createHash('sha256').update(bytes).digest('hex')

// Each route is named for the first part of its path, and gets the second.
const ROUTES = {
  '': (_, response) => response.writeHead(200, CACHEABLE).end('The home page'),
  bytes: (_, response, size) => response.writeHead(200, { ...CACHEABLE, 'content-length': size }).end(noise(Number(size))),
  slow: (_, response, ms) => setTimeout(() => response.writeHead(200, { 'cache-control': 'no-store' }).end('At last'), Number(ms)),
  headers: (request, response) => response.writeHead(200, { 'cache-control': 'no-store' }).end(JSON.stringify(request.headers)),
  digest: async (request, response) => response.end(digest(await buffer(request))),
  refuse: (_, response) => response.writeHead(413).end('Too large')
}

// startSite returns routes that a test may add to, and events with the name of each route that is asked for.
export async function startSite () {
  const [routes, asked] = [{ ...ROUTES }, new EventEmitter()]
  const serve = async (request, response) => {
    const [, name, part] = request.url.split('?')[0].split('/')
    asked.emit(name)
    try {
      await routes[name](request, response, part)
    } catch (error) {
      response.writeHead(500).end(error.message)
    }
  }
  const server = http.createServer({ keepAliveTimeout: 0 }, serve).on('checkContinue', (request, response) => {
    if (request.url !== '/refuse') response.writeContinue()
    return serve(request, response)
  })
  const sockets = new (require('ws').WebSocketServer)({ server })
  sockets.on('connection', socket => socket.on('message', text => socket.send(`echo of ${text}`)))
  await once(server.listen(0, '127.0.0.1'), 'listening')

  return {
    port: server.address().port,
    pages: [{ url: `http://${HOST}/` }, { url: 'http://127.0.0.1/' }],
    renderKey: RENDER_KEY,
    routes,
    asked,
    stop () {
      server.close()
      server.closeAllConnections()
    }
  }
}
