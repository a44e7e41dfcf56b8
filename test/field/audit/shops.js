// Two single-page apps of several routes, and the server that they share. It answers any path with the app, as such servers do.
import { once } from 'node:events'
import http from 'node:http'
import path from 'node:path'
import { bundle } from '../libraries/bundle.js'
import { sendFile } from '../libraries/site.js'
import { fingerprint, here, work } from '../work.js'

const KETTLES = ['copper', 'steel', 'glass', 'enamel', 'iron', 'clay', 'travel', 'gooseneck', 'whistling', 'electric', 'camping', 'silver']
const PER_PAGE = 6
const MOVED = { '/catalogue': '/kettles' }
const MOVED_WRONGLY = { '/offers': '/offers/', '/offers/': '/offers' }

const shell = faulty => `<!doctype html><html lang="en"><meta charset="utf-8"><link rel="icon" href="/assets/missing.ico">
<script>window.FAULTY = ${faulty}</script><script type="module" src="/assets/main.js"></script><div id="app"></div>`

function sitemap (origin, faulty) {
  const paths = ['/', '/kettles', ...KETTLES.map(slug => `/kettles/${slug}`), ...faulty ? ['/catalogue', '/offers'] : []]
  return `<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">${paths.map(each => `<url><loc>${origin}${each}</loc></url>`).join('')}</urlset>`
}

// answer returns the status, the headers and the body.
function answer ({ origin, pathname, searchParams }, faulty) {
  const json = value => value ? [200, { 'content-type': 'application/json' }, JSON.stringify(value)] : [404]
  const location = MOVED[pathname] ?? (faulty && MOVED_WRONGLY[pathname])
  const slug = pathname.match(/^\/api\/kettles\/(.+)/)?.[1]
  const page = Number(searchParams.get('page') ?? 1)
  if (location) return [301, { location }]
  if (pathname === '/robots.txt') return [200, { 'content-type': 'text/plain' }, `Sitemap: ${origin}/sitemap.xml`]
  if (pathname === '/sitemap.xml') return [200, { 'content-type': 'application/xml' }, sitemap(origin, faulty)]
  if (pathname === '/api/me') return [401]
  if (pathname === '/api/kettles') return json(KETTLES.slice((page - 1) * PER_PAGE, page * PER_PAGE))
  if (faulty && slug === 'silver') return [500]
  if (slug) return json(KETTLES.includes(slug) && { slug, name: `The ${slug} kettle`, text: `It boils a litre in ${3 + slug.length} minutes.` })
  if (faulty && pathname === '/kettles/camping') return [500, { 'content-type': 'text/html' }, '<h1>Internal Server Error</h1>']
  return [200, { 'content-type': 'text/html' }, shell(faulty)]
}

const shop = (name, file) => ({
  name,
  isBundled: true,
  parts: { main: 'main', surroundings: 'header, footer' },

  async start () {
    const entry = path.join(here, 'audit/apps', file)
    await bundle({ name, entry, fingerprint: fingerprint([entry, path.join(here, 'package.json')]) })
    let faulty = false
    const server = http.createServer((request, response) => {
      const url = new URL(request.url, `http://${request.headers.host}`)
      if (url.pathname.startsWith('/assets/')) return sendFile(response, work('bundles', name), url.pathname.slice('/assets'.length))
      if (faulty && url.pathname === '/kettles/electric') return response.destroy()
      const [status, headers, body] = answer(url, faulty)
      response.writeHead(status, headers).end(body)
    })
    await once(server.listen(0, '127.0.0.1'), 'listening')
    return { port: server.address().port, plantFaults: () => { faulty = true }, stop: () => server.close().closeAllConnections() }
  }
})

export const SHOPS = [shop('react-shop', 'react.jsx'), shop('vue-shop', 'vue.js')]
