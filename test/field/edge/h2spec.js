// h2spec's cases for RFC 7540 and RFC 7541, the strict ones too.
import assert from 'node:assert/strict'
import { run } from '../servers.js'

const CASES = 146

// failuresOf returns the names of the cases that fail. None may be skipped.
async function failuresOf (...listener) {
  const report = await run('h2spec', ['--strict', '--timeout', 5, '--host', '127.0.0.1', ...listener]).then(({ stdout }) => stdout, error => error.message)
  assert.ok(new RegExp(`^${CASES} tests, \\d+ passed, 0 skipped`, 'm').test(report), report)
  return report.split('\nFailures:')[1]?.match(/(?<=× \d+: ).*/g) ?? []
}

export default {
  name: 'h2spec',
  needs: [], // make field installs it

  async judge ({ start }) {
    const { port, securePort } = await start()
    assert.deepEqual(await failuresOf('--tls', '--insecure', '--port', securePort), [])
    // HTTP/1.1 shares this port, and answers what has no preface with a 400 before it closes (RFC 9113, section 3.4).
    assert.deepEqual(await failuresOf('--port', port), ['Sends invalid connection preface'])
    return `${CASES} cases over TLS, and ${CASES - 1} in clear text`
  }
}
