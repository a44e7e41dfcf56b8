// The listeners against other people's clients, proxies and servers, over TLS and HTTP/2. See docs/field.md.
import path from 'node:path'
import { startGateway } from '../gateway.js'
import { freePort, run, scratchFolder, stopServers } from '../servers.js'
import { here } from '../work.js'
import chromium from './chromium.js'
import curl from './curl.js'
import dnsmasq from './dnsmasq.js'
import h2load from './h2load.js'
import h2spec from './h2spec.js'
import haproxy from './haproxy.js'
import { HOST, startSite } from './site.js'
import webBotAuth from './web-bot-auth.js'

// A program has:
//   name    after "edge-", its name among the field tests
//   needs   tools for tools/setup.sh
//   judge   gets { site, certificate, start }, throws at the first fault, and returns a summary
const PROGRAMS = [h2spec, curl, h2load, chromium, haproxy, webBotAuth, dnsmasq]

async function makeCertificate () {
  const folder = scratchFolder()
  const files = { cert_file: path.join(folder, 'cert.pem'), key_file: path.join(folder, 'key.pem') }
  await run('openssl', ['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '1',
    '-subj', `/CN=${HOST}`, '-addext', `subjectAltName=DNS:${HOST},IP:127.0.0.1`, '-out', files.cert_file, '-keyout', files.key_file])
  return files
}

async function judge (program, binary) {
  process.stdout.write((await run(path.join(here, '../../tools/setup.sh'), program.needs)).stdout)
  const [site, files] = [await startSite(), await makeCertificate()]
  const [plainPort, securePort] = [await freePort(), await freePort()]

  // Each gateway of a program has the same two ports.
  const start = async ({ server, tls, ...settings } = {}, name) => ({
    ...await startGateway(binary, site, {
      roles: ['gateway'],
      bypass: { via: 'always', cache: { enabled: true, mode: 'http' } },
      server: {
        listen: `127.0.0.1:${plainPort}`,
        http2: { clear_text: true },
        tls: { enabled: true, listen: `127.0.0.1:${securePort}`, ...files, ...tls },
        ...server
      },
      ...settings
    }, name),
    port: plainPort,
    securePort
  })
  try {
    return await program.judge({ site, certificate: files.cert_file, start })
  } finally {
    site.stop()
    await stopServers()
  }
}

export async function judgeEdge (isChosen, { binary }) {
  const verdicts = []
  for (const program of PROGRAMS) {
    const name = `edge-${program.name}`
    if (!isChosen(name)) continue
    const { summary = '', fault } = await judge(program, binary).then(summary => ({ summary }), error => ({ fault: error.stack }))
    console.log(`${fault ? 'FAIL' : 'ok  '} ${name.padEnd(24)} ${summary}`)
    if (fault) console.log(fault.replace(/^/gm, '       '))
    verdicts.push({ name, passed: !fault })
  }
  return verdicts
}
