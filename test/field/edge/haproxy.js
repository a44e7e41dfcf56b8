// HAProxy in front of both listeners, with both versions of the PROXY protocol.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'
import { freePort, scratchFolder, startServer } from '../servers.js'
import { work } from '../work.js'
import { curl } from './curl.js'

// HAProxy connects from 127.0.0.1. Linux has the rest of 127.0.0.0/8 on loopback too.
const VISITORS = ['127.0.0.7', '127.0.0.8']

const frontsOf = ({ port, securePort }) => ['send-proxy', 'send-proxy-v2'].flatMap(version => [
  { name: `tcp-${version}`, scheme: 'https', mode: 'tcp', server: `127.0.0.1:${securePort} ${version} check-ssl verify none` },
  { name: `http-${version}`, scheme: 'http', mode: 'http', server: `127.0.0.1:${port} ${version} proto h2 check-proto h2` }
])

const configuration = (fronts, statsPort) => `
defaults
  timeout connect 10s
  timeout client 60s
  timeout server 60s
  timeout check 10s
frontend stats
  mode http
  bind 127.0.0.1:${statsPort}
  stats uri /
${fronts.map(({ name, port, mode, server }) => `listen ${name}
  mode ${mode}
  bind 127.0.0.1:${port}
  option httpchk
  http-check send meth GET uri /ready ver HTTP/1.1 hdr Host node
  server gateway ${server} check inter 200ms
`).join('')}`

async function startHAProxy (fronts) {
  const [file, statsPort] = [path.join(scratchFolder(), 'haproxy.cfg'), await freePort()]
  fs.writeFileSync(file, configuration(fronts, statsPort))
  const passedChecks = async () => (await (await fetch(`http://127.0.0.1:${statsPort}/;csv`)).text()).match(/,gateway,.*,UP,.*L7OK,200,/g)
  await startServer('haproxy', 'haproxy', ['-db', '-f', file], { isReady: () => passedChecks().then(lines => lines?.length === fronts.length, () => false) })
}

export default {
  name: 'haproxy',
  needs: ['haproxy', 'curl'],

  async judge ({ certificate, start }) {
    const accessLog = path.join(scratchFolder(), 'access.log')
    const gateway = await start({
      server: { proxy_protocol: true },
      tls: { proxy_protocol: true },
      client_ip: { trusted_proxies: ['127.0.0.1'], headers: ['X-Forwarded-For'] },
      event_logging: { file: { enabled: true, path: accessLog, template: '{client_ip} {url}' } }
    })
    const fronts = frontsOf(gateway)
    for (const front of fronts) front.port = await freePort()
    await startHAProxy(fronts)

    const lines = []
    for (const { name, scheme, mode, port } of fronts) {
      for (const visitor of VISITORS) {
        for (const [flag, version] of [['--http1.1', '1.1'], ['--http2-prior-knowledge', '2.0']]) {
          const url = `${scheme}://127.0.0.1:${port}/headers/${name}/${version}`
          const { body } = await curl(certificate, url, flag, '--interface', visitor, '--header', 'X-Forwarded-For: 192.0.2.1')
          const { 'x-forwarded-for': address, 'x-forwarded-proto': proto, via } = JSON.parse(body)
          assert.deepEqual({ url, address, proto, via }, { url, address: visitor, proto: scheme, via: `${mode === 'http' ? '2.0' : version} pagekiln` })
          lines.push(`${visitor} ${url}`)
        }
      }
    }
    assert.doesNotMatch(fs.readFileSync(work('haproxy.log'), 'utf8'), /is DOWN/)
    assert.doesNotMatch(fs.readFileSync(work('gateway.log'), 'utf8'), /refused|ERROR/)
    await gateway.stop()
    assert.deepEqual(fs.readFileSync(accessLog, 'utf8').split('\n').filter(line => line.includes('/headers/')).sort(), lines.sort())
    return `${lines.length} visits by ${fronts.length} ways, with health checks`
  }
}
