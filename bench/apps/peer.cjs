// Usage: node peer.cjs CHROME PORT DEBUGGING_PORT PROFILE
// Starts prerender with its default timings, and the plug-ins that match what pagekiln does.
const prerender = require('prerender')

const [chromeLocation, port, browserDebuggingPort, profile] = process.argv.slice(2)
const extraChromeFlags = [`--user-data-dir=${profile}`, '--disable-dev-shm-usage', '--disable-background-networking']
if (process.getuid() === 0) extraChromeFlags.push('--no-sandbox')

const server = prerender({ chromeLocation, host: '127.0.0.1', port, browserDebuggingPort, extraChromeFlags })
for (const plugin of ['sendPrerenderHeader', 'removeScriptTags', 'httpHeaders']) server.use(prerender[plugin]())
server.start()
