// What the apps ask their site for: a catalogue as JSON, GraphQL and HTML, pictures, translations and a live feed.
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { require } from '../work.js'

const PER_PAGE = 6
const LATENCY = 40 // unless the query's ms says otherwise

const product = id => ({ id, name: `Kettle ${id}`, price: 20 + id, url: `/shop/kettles/${id}`, image: `/photos/${id}.svg` })
const products = page => Array.from({ length: PER_PAGE }, (_, i) => product((page - 1) * PER_PAGE + i + 1))
const json = value => ({ type: 'application/json', body: JSON.stringify(value) })

const { buildSchema, graphql } = require('graphql')
const schema = buildSchema(`
  type Product { id: Int!, name: String!, price: Int!, url: String!, image: String!, next: Int! }
  type Query { product(id: Int!): Product!, products(page: Int!): [Product!]! }`)
const rootValue = { product: ({ id }) => ({ ...product(id), next: id + 1 }), products: ({ page }) => products(page) }

const TRANSLATIONS = {
  en: { title: 'Kettles for every kitchen', stock_one: '{{count}} kettle in stock', stock_other: '{{count}} kettles in stock' },
  de: { title: 'Wasserkocher für jede Küche', stock_one: '{{count}} Gerät auf Lager', stock_other: '{{count}} Geräte auf Lager' }
}

const ROUTES = [
  [/^\/api\/products$/, ({ query }) => json(products(Number(query.get('page') ?? 1)))],
  [/^\/api\/products\/(\d+)$/, ({ part }) => json(product(Number(part)))],
  [/^\/api\/1\/envelope\/$|^\/reports\//, () => json({})],
  [/^\/locales\/(en|de)\.json$/, ({ part }) => json(TRANSLATIONS[part])],

  [/^\/graphql$/, async ({ query, body }) => {
    const asked = body ? JSON.parse(body) : { query: query.get('query'), variables: JSON.parse(query.get('variables')) }
    return json(await graphql({ schema, rootValue, source: asked.query, variableValues: asked.variables }))
  }],

  // Pictures differ in height, so a layout that measures them can go wrong.
  [/^\/photos\/(\d+)\.svg$/, ({ part }) => ({
    type: 'image/svg+xml',
    body: `<svg xmlns="http://www.w3.org/2000/svg" width="300" height="${150 + part % 4 * 50}"><rect width="100%" height="100%" fill="teal"/></svg>`
  })],

  [/^\/fragments\/(\d+)$/, ({ part }) => {
    const links = products(Number(part)).map(({ name, url }) => `<p><a href="${url}">${name}</a></p>`).join('')
    return { type: 'text/html', body: `<turbo-frame id="page-${part}">${links}</turbo-frame>` }
  }]
]

// answer returns { type, body }, or nothing for a path that it does not know.
export async function answer (request, url) {
  const body = await text(request)
  await sleep(Number(url.searchParams.get('ms') ?? LATENCY))
  for (const [pattern, respond] of ROUTES) {
    const match = url.pathname.match(pattern)
    if (match) return respond({ part: match[1], query: url.searchParams, body })
  }
}

export function attachSockets (server) {
  const { Server } = require('socket.io')
  const sockets = new Server(server)
  sockets.on('connection', socket => socket.on('watch', page => setTimeout(() => socket.emit('products', products(page)), LATENCY)))
  return sockets
}
