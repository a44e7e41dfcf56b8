// A proxy on loopback that keeps what passes through it.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import { buffer } from 'node:stream/consumers'

// Each request has a connection of its own, so that none meets one that the server is closing.
export async function send (port, { method, url, headers, body }) {
  const { connection: _, 'keep-alive': __, ...rest } = headers
  const [response] = await once(http.request({ host: '127.0.0.1', port, method, path: url, headers: rest, agent: false }).end(body), 'response')
  return { status: response.statusCode, headers: response.headers, body: await buffer(response) }
}

// sendByHTTP2 is send by prior knowledge. Like a browser, it gives each cookie a field of its own.
export async function sendByHTTP2 (port, { method, url, headers, body }) {
  const { connection: _, 'keep-alive': __, host, cookie, ...rest } = headers
  const session = http2.connect(`http://127.0.0.1:${port}`).on('error', () => {}) // its stream gets the error too
  try {
    const stream = session.request({ ':method': method, ':path': url, ':authority': host, cookie: cookie?.split('; '), ...rest }, { endStream: !body.length })
    if (body.length) stream.end(body)
    const [{ ':status': status, ...answered }] = await once(stream, 'response')
    return { status, headers: answered, body: await buffer(stream) }
  } finally {
    session.close()
  }
}

export const asSent = request => request

// throughAzure adds what Azure's Application Gateway does.
export const throughAzure = request => ({
  ...request,
  headers: {
    ...request.headers,
    'x-forwarded-for': `${request.headers['x-forwarded-for']}:50312`,
    'x-forwarded-port': '80',
    'x-forwarded-proto': 'http',
    'x-original-host': request.headers.host,
    'x-original-url': request.url,
    'x-appgw-trace-id': randomBytes(16).toString('hex')
  }
})

// startRelay passes requests on to `target.port`, through `target.edit`. Both may be changed while it runs.
export async function startRelay (port) {
  const target = { port, edit: asSent }
  let exchanges = []
  const pass = async (incoming, outgoing) => {
    const request = { method: incoming.method, url: incoming.url, headers: incoming.headers, body: await buffer(incoming) }
    const answer = await send(target.port, target.edit(request))
    const { connection: _, ...headers } = answer.headers
    outgoing.writeHead(answer.status, headers).end(answer.body)
    return { request, answer }
  }
  const server = http.createServer({ keepAliveTimeout: 0 }, (incoming, outgoing) => {
    exchanges.push(pass(incoming, outgoing).catch(() => { outgoing.destroy() }))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')

  return {
    port: server.address().port,
    target,

    // take waits for the answers that are on their way, and returns all since it was last called, in order of arrival.
    async take () {
      const taken = exchanges
      exchanges = []
      return (await Promise.all(taken)).filter(Boolean)
    },

    stop () {
      server.close()
      server.closeAllConnections()
    }
  }
}
