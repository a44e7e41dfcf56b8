// Sends recorded visits again, one request at a time, to a cache in front of the live application.
import zlib from 'node:zlib'
import { cookiesOf, createJudge, isPage, tokensOf } from './judge.js'
import { crowd } from './visitors.js'

const DECODERS = { identity: body => body, gzip: zlib.gunzipSync, br: zlib.brotliDecompressSync }
const VALIDATORS = { 'if-none-match': 'etag', 'if-modified-since': 'last-modified' }

// browserCache makes of each answer what a browser would show: a 304 stands for the copy that it holds.
function browserCache () {
  const copies = new Map()
  return {
    held: url => copies.get(url),
    show ({ method, url }, { status, headers, body }) {
      if (status === 304 && copies.has(url)) {
        const copy = copies.get(url)
        return { ...copy, headers: { ...copy.headers, 'set-cookie': headers['set-cookie'] } }
      }
      const coding = headers['content-encoding'] ?? 'identity'
      if (!DECODERS[coding]) throw new Error(`${url} came as ${coding}, which the replay cannot unpack`)
      const shown = { status, headers, text: body.length ? DECODERS[coding](body).toString('latin1') : '' }
      if (method === 'GET' && status === 200) copies.set(url, shown)
      return shown
    }
  }
}

// A replayed visitor gets new cookies, tokens and validators, and must send those in place of the recorded ones.
function replayedVisitor (site) {
  const [recorded, replayed] = [browserCache(), browserCache()]
  const [cookies, tokens] = [new Map(), new Map()]
  const renew = text => [...tokens].reduce((result, [old, token]) => result.replaceAll(old, token), text)
  return {
    rewrite ({ method, url, headers: { cookie, ...headers }, body }) {
      const request = { method, url: renew(url), headers, body: Buffer.from(renew(body.toString('latin1')), 'latin1') }
      const jar = cookie?.split('; ').map(pair => cookies.has(pair) ? cookies.get(pair) : pair).filter(Boolean)
      if (jar?.length) headers.cookie = jar.join('; ')
      if (headers.referer) headers.referer = renew(headers.referer)
      if (headers['content-length']) headers['content-length'] = request.body.length
      for (const [condition, validator] of Object.entries(VALIDATORS)) {
        headers[condition] &&= replayed.held(request.url)?.headers[validator]
        if (!headers[condition]) delete headers[condition]
      }
      return request
    },

    receive (then, now) {
      const [wanted, got] = [recorded.show(then.request, then.answer), replayed.show(now.request, now.answer)]
      for (const [name, pair] of cookiesOf(wanted)) cookies.set(pair, cookiesOf(got).get(name))
      const fresh = tokensOf(site, got)
      tokensOf(site, wanted).forEach((old, i) => tokens.set(old, fresh[i] ?? old))
      return { wanted, got }
    }
  }
}

// replay returns a line for each request. `origin` is the relay between the cache and the application.
export async function replay (site, recording, cache, origin, send) {
  const judge = createJudge(site)
  const lines = []
  for (const visitor of crowd) {
    const browser = replayedVisitor(site)
    for (const then of recording.filter(({ request }) => request.headers['x-forwarded-for'] === visitor.address)) {
      const request = browser.rewrite(then.request)
      const answer = await send(cache.port, request)
      const { wanted, got } = browser.receive(then, { request, answer })
      const fetches = await origin.take() // this lets a background fetch end, as a reader's pause would
      lines.push({
        visitor: visitor.id,
        request: `${request.method} ${request.url}`,
        headers: request.headers,
        page: isPage(request, wanted),
        hit: cache.isHit(answer.headers),
        cacheStatus: answer.headers['cache-status'],
        fetches: fetches.length,
        faults: judge(visitor, request, wanted, got)
      })
    }
  }
  return lines
}
