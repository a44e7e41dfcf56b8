// The gateway under test, with default settings, asked as a crawler would ask it.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import http from 'node:http'
import net from 'node:net'
import os from 'node:os'
import path from 'node:path'
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { work, write } from './work.js'

const CRAWLER = 'Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)'

async function freePort () {
  const server = net.createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

async function get (port, target, headers) {
  const started = performance.now()
  const [response] = await once(http.get({ host: '127.0.0.1', port, path: target, headers, agent: false }), 'response')
  const body = await buffer(response)
  return { status: response.statusCode, headers: response.headers, body, ms: Math.round(performance.now() - started) }
}

async function render (port, address) {
  const url = new URL(address)
  const answer = await get(port, url.pathname + url.search, { host: url.host, 'user-agent': CRAWLER })
  const { 'x-render-source': source, 'cache-status': status } = answer.headers
  if (source !== 'rendered' || /degraded/.test(status)) answer.fault = `no good render: X-Render-Source is ${source}, Cache-Status is ${status}`
  return answer
}

export async function startGateway (binary, site) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'pagekiln-field-'))
  const [port, admin] = [await freePort(), await freePort()]
  const domains = [...new Set(site.pages.map(page => new URL(page.url).host))]
  const config = path.join(folder, 'pagekiln.yaml')
  write(config, JSON.stringify({
    server: { listen: `127.0.0.1:${port}` },
    admin: { listen: `127.0.0.1:${admin}` },
    hosts: domains.map((domain, i) => ({ id: i + 1, domain, origin: `http://127.0.0.1:${site.port}` }))
  }, null, 1))

  const log = fs.openSync(work('gateway.log'), 'w')
  const child = spawn(binary, ['serve', '-c', config], { cwd: folder, stdio: ['ignore', log, log] })
  const ended = once(child, 'exit')
  process.once('exit', () => {
    child.kill()
    fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 })
  })
  const deadline = Date.now() + 60_000
  while ((await get(admin, '/ready').catch(() => ({}))).status !== 200) {
    if (child.exitCode !== null || Date.now() > deadline) throw new Error(`${binary} did not get ready:\n${fs.readFileSync(work('gateway.log'))}`)
    await sleep(100)
  }

  return {
    config,

    async snapshot ({ url, lessons }) {
      for (let lesson = 1; lesson <= lessons; lesson++) {
        if (!(await render(port, `${url}?lesson=${lesson}`)).fault) break
      }
      return render(port, url)
    },

    async sourceFor (address, agent) {
      const { host, pathname } = new URL(address)
      return (await get(port, pathname, { host, 'user-agent': agent })).headers['x-render-source']
    },

    async stop () {
      child.kill()
      await ended
    }
  }
}
