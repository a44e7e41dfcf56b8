// The caches that are compared. Each starts empty, and is { port, isHit, stop }.
import fs from 'node:fs'
import path from 'node:path'
import { startGateway } from '../gateway.js'
import { freePort, scratchFolder, startServer } from '../servers.js'
import { here, require } from '../work.js'

const GUIDES = 'docs/applications.md'
const MOST_LINES = 5

// guideSettings returns the configuration that the manual gives under the application's heading.
export function guideSettings ({ title }) {
  const section = fs.readFileSync(path.join(here, '../..', GUIDES), 'utf8').split(/^## /m).find(text => text.startsWith(`${title}\n`))
  const block = section?.match(/^```yaml\n(.*?)\n```/ms)?.[1]
  if (!block) throw new Error(`${GUIDES} has no YAML under "## ${title}"`)
  if (block.split('\n').length > MOST_LINES) throw new Error(`${GUIDES} takes over ${MOST_LINES} lines to configure ${title}`)
  const settings = require('yaml').parse(block)
  if (!settings.bypass?.cache?.mode) throw new Error(`${GUIDES} names no bypass.cache.mode for ${title}`)
  return settings
}

export async function startPagekiln (binary, site, origin, mode) {
  const settings = guideSettings(site)
  settings.bypass.cache.mode = mode
  settings.server = { http2: { clear_text: true } }
  const { port, stop } = await startGateway(binary, { port: origin, pages: [{ url: `http://${site.name}.localhost/` }] }, settings)
  return { port, stop, isHit: headers => /^pagekiln; hit\b/.test(headers['cache-status']) }
}

export async function startVarnish (vcl, origin) {
  const [folder, port] = [scratchFolder(), await freePort()]
  const file = path.join(folder, vcl)
  fs.writeFileSync(file, `vcl 4.1;
    backend default { .host = "127.0.0.1"; .port = "${origin}"; }
    ${fs.readFileSync(path.join(here, 'applications', vcl))}`)
  // A page without a lifetime is kept for 30 minutes, as in the gateway's ttl mode.
  const args = ['-F', '-j', 'none', '-T', 'none', '-n', path.join(folder, 'work'), '-f', file, '-a', `127.0.0.1:${port}`, '-t', '1800']
  const { stop } = await startServer('varnish', 'varnishd', args, { port })
  // On a hit, X-Varnish also names the request that fetched the page.
  return { port, stop, isHit: headers => /^\d+ \d+$/.test(headers['x-varnish']) }
}
