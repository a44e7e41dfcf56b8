// A gateway that verifies crawlers, and a check of the verdicts that it logs.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'
import { scratchFolder } from '../servers.js'
import { curl } from './curl.js'
import { HOST, RENDER_KEY } from './site.js'

// Each way in is given the gateway and a page's target. It returns the page's URL as the visitor knows it, and curl's arguments.
const proxyDoor = (scheme, protocol) => (gateway, target) => {
  const page = `${scheme}://${HOST}${target}`
  return { page, args: [page, protocol, '--connect-to', `::127.0.0.1:${scheme === 'https' ? gateway.securePort : gateway.port}`] }
}
const serviceDoor = (protocol, keyField, targetOf) => (gateway, target) => {
  const page = `https://${HOST}${target}`
  return { page, args: [`http://127.0.0.1:${gateway.port}${targetOf(page)}`, protocol, '--header', `${keyField}: ${RENDER_KEY}`] }
}
const WAYS_IN = {
  'http1-plain': proxyDoor('http', '--http1.1'),
  'http1-tls': proxyDoor('https', '--http1.1'),
  'http2-plain': proxyDoor('http', '--http2-prior-knowledge'),
  'http2-tls': proxyDoor('https', '--http2'),
  'http1-service': serviceDoor('--http1.1', 'X-Render-Key', page => `/render?url=${encodeURIComponent(page)}`),
  'http2-service': serviceDoor('--http2-prior-knowledge', 'X-Prerender-Token', page => `/${page}`)
}

// checkVerdicts sends each visit by each way in. A visit has:
//   name     a word or two, with hyphens
//   address  the visitor's, which a trusted proxy reports
//   headers  given the page's URL, returns the request's
//   logged   the crawler and the verdict that the access log must show
export async function checkVerdicts ({ site, certificate, start }, verify, visits) {
  const accessLog = path.join(scratchFolder(), 'access.log')
  site.routes.visit = site.routes.headers
  const gateway = await start({
    crawlers: { verify: { enabled: true, builtin_sources: false, ...verify } },
    client_ip: { trusted_proxies: ['127.0.0.1'], headers: ['X-Forwarded-For'] },
    event_logging: { file: { enabled: true, path: accessLog, template: '{url} {crawler} {crawler_verdict}' } }
  })
  const wanted = []
  for (const [way, enter] of Object.entries(WAYS_IN)) {
    for (const { name, address, headers, logged } of visits) {
      const { page, args } = enter(gateway, `/visit/${way}/${name}/caf%C3%A9?b=2&a=1`)
      const fields = Object.entries({ 'X-Forwarded-For': address, ...await headers(page) })
      const answer = await curl(certificate, ...args, ...fields.flatMap(field => ['--header', field.join(': ')]))
      assert.match(answer.heads, new RegExp(`^HTTP/${way[4]}\\S* 200 `), `${way} ${name}: ${answer.heads}`)
      wanted.push(`${way} ${name} ${logged}`)
    }
  }
  await gateway.stop()
  const lines = fs.readFileSync(accessLog, 'utf8').matchAll(/\/visit\/([^/]+)\/([^/]+)\/\S+ (.*)/g)
  assert.deepEqual([...lines].map(([, ...parts]) => parts.join(' ')).sort(), wanted.sort())
  return `${visits.length} kinds of visit by ${Object.keys(WAYS_IN).length} ways`
}
