// The gateway under test: how it is started, and how a crawler would ask it.
import { once } from 'node:events'
import http from 'node:http'
import path from 'node:path'
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { freePort, scratchFolder, startServer } from './servers.js'
import { write } from './work.js'

const CRAWLER = 'Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)'
const ADMIN_KEY = 'the-key-of-the-field-tests'
const LONGEST_CHECK = 10_000

async function get (port, target, headers) {
  const started = performance.now()
  const [response] = await once(http.get({ host: '127.0.0.1', port, path: target, headers, agent: false }), 'response')
  const body = await buffer(response)
  return { status: response.statusCode, headers: response.headers, body, ms: Math.round(performance.now() - started) }
}

async function askAsCrawler (port, address, headers) {
  const url = new URL(address)
  const answer = await get(port, url.pathname + url.search, { host: url.host, 'user-agent': CRAWLER, ...headers })
  const { 'x-render-source': source, 'cache-status': status } = answer.headers
  if (source !== 'rendered' || /degraded/.test(status)) answer.fault = `no good render: X-Render-Source is ${source}, Cache-Status is ${status}`
  return answer
}

// startGateway puts a gateway with an empty cache in front of the site. Settings that are not given keep their defaults.
export async function startGateway (binary, site, settings = {}, name = 'gateway') {
  const folder = scratchFolder()
  const [port, admin] = [await freePort(), await freePort()]
  const hosts = new Map(site.pages.flatMap(page => [page, ...page.framed ?? []]).map(page => [new URL(page.url).host, page.settings]))
  const config = path.join(folder, 'pagekiln.yaml')
  write(config, JSON.stringify({
    ...settings,
    server: { listen: `127.0.0.1:${port}`, ...settings.server },
    admin: { listen: `127.0.0.1:${admin}` },
    internal: { auth_key: ADMIN_KEY },
    hosts: [...hosts].map(([domain, own], i) => ({ id: i + 1, domain, origin: `http://127.0.0.1:${site.port}`, render_key: site.renderKey, ...own }))
  }, null, 1))

  const isReady = () => get(admin, '/ready').then(({ status }) => status === 200, () => false)
  const { stop } = await startServer(name, binary, ['serve', '-c', config], { cwd: folder, isReady })
  const ask = async route => {
    const { status, body } = await get(admin, route, { 'x-internal-auth': ADMIN_KEY })
    if (status !== 200) throw new Error(`${route} answered ${status}: ${body}`)
    const answer = JSON.parse(body)
    return answer.data ?? answer
  }
  let renders = 0 // that have ended
  const render = (url, headers) => askAsCrawler(port, url, headers).finally(() => renders++)

  return {
    config,
    port,
    stop,

    async snapshot ({ url, lessons }, headers) {
      for (let lesson = 1; lesson <= lessons; lesson++) {
        if (!(await render(`${url}?lesson=${lesson}`)).fault) break
      }
      return render(url, headers)
    },

    async purge (url) {
      const body = JSON.stringify({ host_id: [...hosts.keys()].indexOf(new URL(url).host) + 1, urls: [url] })
      const answer = await fetch(`http://127.0.0.1:${admin}/internal/cache/invalidate`, { method: 'POST', body, headers: { 'x-internal-auth': ADMIN_KEY } })
      if (!answer.ok) throw new Error(`the purge of ${url} answered ${answer.status}: ${await answer.text()}`)
    },

    // problems lists those of a page, once every render so far has been checked.
    async problems (url) {
      for (const [due, deadline] = [renders, Date.now() + LONGEST_CHECK]; (await ask('/status')).problems.checked < due; await sleep(50)) {
        if (Date.now() > deadline) throw new Error(`the gateway has not checked its ${due} renders for problems`)
      }
      return (await ask(`/internal/problems?url=${encodeURIComponent(url)}`)).items
    },

    async sourceFor (address, agent) {
      const { host, pathname } = new URL(address)
      return (await get(port, pathname, { host, 'user-agent': agent })).headers['x-render-source']
    }
  }
}
