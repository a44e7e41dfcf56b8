// h2load, for its count of failed requests. Its speed is the matter of the benchmarks.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import fs from 'node:fs'
import path from 'node:path'
import { run, scratchFolder } from '../servers.js'
import { noise } from './site.js'

// load requires that each request gets a 2xx with a body of that size, by HTTP/2.
async function load (url, requests, size, flags) {
  const { stdout } = await run('h2load', ['--requests', requests, '--connection-inactivity-timeout', 30, ...flags.split(' '), url])
  for (const part of ['Application protocol: h2', ` ${requests} succeeded, 0 failed`, `codes: ${requests} 2xx`, `(${requests * size}) data`]) {
    assert.ok(stdout.includes(part), `h2load ${flags} ${url} did not print "${part}":\n${stdout}`)
  }
  return requests
}

export default {
  name: 'h2load',
  needs: ['h2load'],

  async judge ({ site, start }) {
    const settings = { server: { reuseport: true } }
    const gateway = await start(settings)
    const secure = `https://127.0.0.1:${gateway.securePort}`
    const file = path.join(scratchFolder(), 'upload')
    fs.writeFileSync(file, noise(300_000))

    // -c is connections, -m streams on each, and -w and -W the bits of a stream's and a connection's window.
    let total = 0
    for (const base of [secure, `http://127.0.0.1:${gateway.port}`]) {
      total += await load(`${base}/bytes/4096`, 50_000, 4096, '-c 20 -m 100')
      total += await load(`${base}/bytes/1000000`, 400, 1_000_000, '-c 4 -m 20')
      total += await load(`${base}/bytes/100000`, 400, 100_000, '-c 4 -m 20 -w 12 -W 16')
      total += await load(`${base}/bytes/20000`, 100, 20_000, '-c 2 -m 10 -w 8 -W 16')
      total += await load(`${base}/digest`, 200, 64, `-c 2 -m 20 --data ${file}`)
    }

    // h2load never connects again after a GOAWAY. So connections keep coming, and each asks for all its pages at once.
    const arriving = load(`${secure}/slow/300`, 2500, 'At last'.length, '-c 500 -m 5 --rate 1 --rate-period 20ms')
    const replace = async () => {
      await once(site.asked, 'slow')
      await start(settings, 'successor')
      await gateway.stop()
      return 'replaced'
    }
    assert.equal(await Promise.race([arriving, replace()]), 'replaced', 'the load ended before the drain did')
    return `${total + await arriving} requests, with small windows and through a drain`
  }
}
