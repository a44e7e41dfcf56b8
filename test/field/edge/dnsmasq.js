// dnsmasq, with no upstream, as the resolver for reverse DNS.
import { freePort, startServer } from '../servers.js'
import { checkVerdicts } from './verdicts.js'

const BOT = 'Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)'

const pointer = (last, name) => `--ptr-record=${last}.2.0.192.in-addr.arpa,${name}`
const longNames = Array.from({ length: 20 }, (_, i) => `${'x'.repeat(50)}${i}.hosting.test`)

// Each case has a name, an address, its verdict, and dnsmasq's records for it.
const CASES = [
  ['ipv4', '192.0.2.1', 'verified', '--host-record=crawl-1.bot.test,192.0.2.1'],
  ['ipv6', '2001:db8::1', 'verified', '--host-record=crawl-six.bot.test,2001:db8::1'],
  ['too-many-for-udp', '192.0.2.2', 'verified', '--address=/many.bot.test/192.0.2.2', ...longNames.toSpliced(10, 0, 'many.bot.test').map(name => pointer(2, name))],
  ['alias', '192.0.2.3', 'verified', pointer(3, 'alias.bot.test'), '--cname=alias.bot.test,real.hosting.test', '--host-record=real.hosting.test,192.0.2.3'],
  ['other-domain', '192.0.2.11', 'impostor', '--host-record=crawl.notbot.test,192.0.2.11'],
  ['borrowed-name', '192.0.2.12', 'impostor', pointer(12, 'crawl-1.bot.test')],
  ['invented-name', '192.0.2.13', 'impostor', pointer(13, 'invented.bot.test')],
  ['name-without-ipv4', '192.0.2.14', 'impostor', pointer(14, 'crawl-six.bot.test')],
  ['no-name', '192.0.2.15', 'impostor'],
  ['refused', '198.51.100.1', 'unknown'] // outside its zones
]

export default {
  name: 'dnsmasq',
  needs: ['dnsmasq', 'curl'],

  async judge (edge) {
    const port = await freePort()
    await startServer('dnsmasq', 'dnsmasq', [
      '--keep-in-foreground', '--conf-file=/dev/null', '--pid-file=', '--log-facility=-', '--log-queries', '--no-resolv', '--no-hosts',
      '--bind-interfaces', '--listen-address=127.0.0.1', `--port=${port}`, '--local=/test/', '--local=/2.0.192.in-addr.arpa/',
      ...CASES.flatMap(parts => parts.slice(3))
    ], { port })
    const visits = CASES.map(([name, address, verdict]) => ({ name, address, logged: `Googlebot ${verdict}`, headers: () => ({ 'User-Agent': BOT }) }))
    return checkVerdicts(edge, { resolver: `127.0.0.1:${port}`, domains: { Googlebot: 'bot.test' } }, visits)
  }
}
