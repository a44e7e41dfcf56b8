// curl, which speaks HTTP/2 through nghttp2.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'
import { run, scratchFolder } from '../servers.js'
import { digest, noise } from './site.js'

const [PAGE, UPLOAD] = [3_000_000, 50_000_000]

// curl returns the variables of curl's --write-out, the heads of all answers as text, and the body. Any error of curl's is thrown.
export async function curl (certificate, url, ...flags) {
  const [heads, body] = ['heads', 'body'].map(name => path.join(scratchFolder(), name))
  const { stdout } = await run('curl', ['--disable', '--silent', '--show-error', '--noproxy', '*', '--max-time', 60, '--cacert', certificate,
    '--dump-header', heads, '--output', body, '--write-out', '%{json}', ...flags, url])
  return { ...JSON.parse(stdout), heads: fs.readFileSync(heads, 'latin1'), body: fs.readFileSync(body) }
}

export default {
  name: 'curl',
  needs: ['curl'],

  async judge ({ certificate, start }) {
    const { port, securePort } = await start()
    const file = path.join(scratchFolder(), 'upload')
    fs.writeFileSync(file, noise(UPLOAD))
    const [page, uploaded] = [noise(PAGE), digest(fs.readFileSync(file))]

    for (const [site, ...protocol] of [[`https://127.0.0.1:${securePort}`], [`http://127.0.0.1:${port}`, '--http2-prior-knowledge']]) {
      const ask = async (target, head, ...flags) => {
        const answer = await curl(certificate, site + target, ...protocol, ...flags)
        assert.match(answer.heads, head)
        return answer
      }
      assert.ok(page.equals((await ask(`/bytes/${PAGE}`, /^HTTP\/2 200 .*pagekiln; fwd=miss; stored/s)).body), 'the miss')
      assert.ok(page.equals((await ask(`/bytes/${PAGE}`, /^HTTP\/2 200 .*pagekiln; hit/s)).body), 'the hit')
      const range = await ask(`/bytes/${PAGE}`, /^HTTP\/2 206 .*pagekiln; hit/s, '--range', '100000-299999')
      assert.ok(page.subarray(100_000, 300_000).equals(range.body), 'the range')

      const upload = ['--upload-file', file]
      const expect = [...upload, '--header', 'Expect: 100-continue', '--expect100-timeout', 60]
      assert.equal(`${(await ask('/digest', /^HTTP\/2 200 /, ...upload)).body}`, uploaded)
      assert.equal(`${(await ask('/digest', /^HTTP\/2 100 .*HTTP\/2 200 /s, ...expect)).body}`, uploaded)
      for (const flags of [upload, expect]) { // curl 7 sends its body over HTTP/2 without waiting for the 100
        const refused = await ask('/refuse', /^HTTP\/2 413 /, ...flags)
        assert.equal(`${refused.body}`, 'Too large')
        assert.ok(refused.size_upload < UPLOAD / 2, `${refused.size_upload} bytes of a refused upload were sent`)
      }
    }
    assert.match((await curl(certificate, `https://127.0.0.1:${securePort}/bytes/${PAGE}`, '--http1.1')).heads, /^HTTP\/1.1 200 .*pagekiln; hit/s)
    return 'a miss, a hit, a range, uploads and refused uploads'
  }
}
