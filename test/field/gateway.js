// The gateway under test: how it is started, and how a crawler would ask it.
import { once } from 'node:events'
import http from 'node:http'
import path from 'node:path'
import { buffer } from 'node:stream/consumers'
import { freePort, scratchFolder, startServer } from './servers.js'
import { write } from './work.js'

const CRAWLER = 'Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)'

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

// startGateway puts a gateway with an empty cache in front of the site. Settings that are not given keep their defaults.
export async function startGateway (binary, site, settings = {}, name = 'gateway') {
  const folder = scratchFolder()
  const [port, admin] = [await freePort(), await freePort()]
  const domains = [...new Set(site.pages.map(page => new URL(page.url).host))]
  const config = path.join(folder, 'pagekiln.yaml')
  write(config, JSON.stringify({
    ...settings,
    server: { listen: `127.0.0.1:${port}`, ...settings.server },
    admin: { listen: `127.0.0.1:${admin}` },
    hosts: domains.map((domain, i) => ({ id: i + 1, domain, origin: `http://127.0.0.1:${site.port}`, render_key: site.renderKey }))
  }, null, 1))

  const isReady = () => get(admin, '/ready').then(({ status }) => status === 200, () => false)
  const { stop } = await startServer(name, binary, ['serve', '-c', config], { cwd: folder, isReady })

  return {
    config,
    port,
    stop,

    async snapshot ({ url, lessons }) {
      for (let lesson = 1; lesson <= lessons; lesson++) {
        if (!(await render(port, `${url}?lesson=${lesson}`)).fault) break
      }
      return render(port, url)
    },

    async sourceFor (address, agent) {
      const { host, pathname } = new URL(address)
      return (await get(port, pathname, { host, 'user-agent': agent })).headers['x-render-source']
    }
  }
}
