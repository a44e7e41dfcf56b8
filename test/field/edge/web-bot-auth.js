// Cloudflare's web-bot-auth package, as an agent that signs its requests and publishes its keys.
import assert from 'node:assert/strict'
import { generateKeyPairSync } from 'node:crypto'
import { once } from 'node:events'
import http from 'node:http'
import { require } from '../work.js'
import { HOST } from './site.js'
import { checkVerdicts } from './verdicts.js'

const BOT = 'Mozilla/5.0 AppleWebKit/537.36 (KHTML, like Gecko); compatible; ChatGPT-User/1.0; +https://openai.com/bot'
const BROWSER = 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36'

// minutes returns the dates of a signature, counted from now.
const minutes = (created, expires) => ({ created: new Date(Date.now() + created * 60_000), expires: new Date(Date.now() + expires * 60_000) })

async function makeKey () {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519')
  const signer = await require('web-bot-auth/crypto').signerFromJWK(privateKey.export({ format: 'jwk' }))
  return { signer, jwk: { ...publicKey.export({ format: 'jwk' }), kid: signer.keyid } }
}

// startAgent publishes its keys in the package's own form, with a signature by each.
async function startAgent () {
  const { directoryResponseHeaders, HTTP_MESSAGE_SIGNATURES_DIRECTORY: directory, MediaType } = require('web-bot-auth')
  const agent = { keys: [await makeKey()], fetches: 0 }
  const server = http.createServer(async ({ url, method, headers }, response) => {
    agent.fetches++
    if (url !== directory) return response.writeHead(404).end()
    const exchange = { request: { url: agent.url + url, method, headers }, response: { status: 200, headers: {} } }
    const signatures = await directoryResponseHeaders(exchange, agent.keys.map(key => key.signer), minutes(0, 5))
    response.writeHead(200, { ...signatures, 'content-type': MediaType.HTTP_MESSAGE_SIGNATURES_DIRECTORY })
    response.end(JSON.stringify({ keys: agent.keys.map(key => key.jwk), purpose: 'rag' }))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return Object.assign(agent, { url: `http://127.0.0.1:${server.address().port}`, stop: () => server.close() })
}

export default {
  name: 'web-bot-auth',
  needs: ['curl'],

  async judge (edge) {
    const [listed, unlisted, newKey] = [await startAgent(), await startAgent(), await makeKey()]
    const sign = async (url, { agent = listed, key = agent.keys[0], userAgent = BOT, label = '', ...options } = {}) => {
      const headers = { 'User-Agent': userAgent, 'Signature-Agent': `${label}"${agent.url}"` }
      return { ...headers, ...await require('web-bot-auth').signatureHeaders({ method: 'GET', url, headers }, key.signer, { ...minutes(0, 5), ...options }) }
    }
    const components = ['@authority', '@method', '@scheme', '@target-uri', '@path', '@query', 'user-agent', 'signature-agent']
    const rotate = url => {
      if (!listed.keys.includes(newKey)) listed.keys.push(newKey)
      return sign(url, { key: newKey })
    }
    const tamper = async url => {
      const headers = await sign(url)
      return { ...headers, 'Signature-Input': headers['Signature-Input'].replace(/expires=\d+/, 'expires=9999999999') }
    }
    // No visit comes from the crawler's network, so without a good signature it is an impostor.
    const [verified, impostor, person] = ['ChatGPT-User verified', 'ChatGPT-User impostor', '- -']
    const visits = [
      ['defaults', verified, sign],
      ['dictionary', verified, url => sign(url, { label: 'sig1=' })],
      ['many-components', verified, url => sign(url, { components })],
      ['browser', verified, url => sign(url, { userAgent: BROWSER })],
      ['new-key', verified, rotate],
      ['unsigned', impostor, () => ({ 'User-Agent': BOT })],
      ['tampered', impostor, tamper],
      ['expired', impostor, url => sign(url, minutes(-20, -10))],
      ['other-site', impostor, url => sign(url.replace(HOST, 'other.localhost'))],
      ['other-page', impostor, url => sign(url.replace('a=1', 'a=2'), { components })],
      ['unpublished-key', impostor, url => sign(url, { key: unlisted.keys[0] })],
      ['unlisted-agent', impostor, url => sign(url, { agent: unlisted })],
      ['unlisted-browser', person, url => sign(url, { agent: unlisted, userAgent: BROWSER })]
    ].map(([name, logged, headers]) => ({ name, logged, headers, address: '203.0.113.9' }))

    try {
      const summary = await checkVerdicts(edge, { signers: { 'ChatGPT-User': listed.url }, networks: { 'ChatGPT-User': '192.0.2.0/24' } }, visits)
      assert.equal(unlisted.fetches, 0, 'fetches from an agent that is not listed')
      return summary
    } finally {
      listed.stop()
      unlisted.stop()
    }
  }
}
