// h2spec's cases for RFC 7540 and RFC 7541, the strict ones too.
import assert from 'node:assert/strict'
import { run } from '../servers.js'

const CASES = 146

export default {
  name: 'h2spec',
  needs: [], // make field installs it

  async judge ({ start }) {
    const { port, securePort } = await start()
    for (const listener of [['--tls', '--insecure', '--port', securePort], ['--port', port]]) {
      const { stdout } = await run('h2spec', ['--strict', '--timeout', 5, '--host', '127.0.0.1', ...listener])
      assert.equal(stdout.trim().split('\n').at(-1), `${CASES} tests, ${CASES} passed, 0 skipped, 0 failed`)
    }
    return `${CASES} cases over TLS, and in clear text`
  }
}
