# What `make bench` checks. docs/benchmarks.md explains the keys.
- {suite: hit, work: 4KiB, metric: requests/cpu-s, against: [nginx], at_least: 1.3, goal: 1.6}
- {suite: hit, work: 4KiB, metric: requests/cpu-s, against: [varnish], at_least: 1.5}
- {suite: hit, work: 32KiB, metric: requests/cpu-s, against: [nginx], at_least: 1.0, goal: 1.15}
- {suite: hit, work: 32KiB, metric: requests/cpu-s, against: [varnish], at_least: 1.3}
- {suite: hit, work: 128KiB, metric: requests/cpu-s, against: [varnish], at_least: 1.5}
- {suite: hit, work: 128KiB, metric: requests/cpu-s, against: [nginx], goal: 1.0}
- {suite: hit, work: 128KiB, metric: requests/s, against: [nginx], at_least: 0.95, goal: 1.0}
- {suite: hit, work: 1MiB, metric: requests/cpu-s, against: [varnish], at_least: 1.5}
- {suite: hit, work: 1MiB, metric: requests/cpu-s, against: [nginx], goal: 1.0}
- {suite: hit, work: 1MiB, metric: requests/s, against: [nginx], at_least: 0.95, goal: 1.0}
- {suite: mix, work: crawl, metric: requests/cpu-s, against: [nginx, varnish], at_least: 1.2, goal: 1.5}
- {suite: hit, work: "4KiB, browser", metric: requests/cpu-s, against: [nginx], at_least: 1.5, goal: 2}
- {suite: latency, work: 4KiB, metric: p99 ms, against: [nginx], at_most: 1.2, goal: 1.0}
- {suite: proxy, work: 4KiB, metric: requests/cpu-s, against: [nginx], at_least: 0.8, goal: 1.0}
- {suite: idle, work: 10000 connections, metric: MiB, at_most: 200}
- {suite: tls, work: h2-4KiB, metric: requests/cpu-s, against: [nginx], at_least: 1.2, goal: 2}
- {suite: tls, work: h2-32KiB, metric: requests/cpu-s, against: [nginx], at_least: 1.0, goal: 1.5}
- {suite: tls, work: h2-4KiB-single, metric: requests/cpu-s, against: [nginx], at_least: 1.0, goal: 1.3}
- {suite: tls, work: h1-4KiB, metric: requests/cpu-s, against: [nginx], at_least: 1.3, goal: 2}
- {suite: tls, work: h1-32KiB, metric: requests/cpu-s, against: [nginx], at_least: 1.1, goal: 1.5}
- {suite: tls, work: h2-idle, metric: KiB each, at_most: 50, goal: 25}
- {suite: tls, work: h1-idle, metric: KiB each, at_most: 50, goal: 25}
- {suite: cluster, work: local hit, metric: requests/cpu-s, against: [single node], inverse: true, at_most: 1.1}
- {suite: entries, work: large store, metric: requests/cpu-s, against_work: small store, inverse: true, at_most: 1.2}
- {suite: entries, work: large store, metric: MiB over memory_limit, at_most: 150}
- {suite: entries, work: large store, metric: host purge ms, at_most: 100}
- {suite: entries, work: large store, metric: listing ms, at_most: 200}
- {suite: entries, work: large store, metric: start to first hit ms, at_most: 2000}
- {suite: crawlers, work: 5000 a second, metric: requests/cpu-s, against: [both off], inverse: true, at_most: 1.15}
- {suite: crawlers, work: stored visits, metric: slowest view ms, at_most: 1000}
- {suite: crawlers, work: stored visits, metric: bytes/visit, at_most: 150}
- {suite: render, work: all apps, metric: p50 ms, against: [prerender], inverse: true, at_least: 10}
- {suite: render, work: all apps, metric: renders/s, against: [prerender], at_least: 4, goal: 5}
- {suite: warm, work: warming, metric: p50 ms, against_work: idle, at_most: 2}
- {suite: audit, work: apps, metric: cpu ms/render, against: [auditing off], at_most: 1.05}
- {suite: audit, work: large site, metric: peak MiB, against_work: small site, at_most: 2}
- {suite: audit, work: large site, metric: peak MiB with Chrome, against_work: small site, at_most: 2}
- {suite: soak, work: browser kills, metric: failed requests, at_most: 0}
- {suite: soak, work: browser kills, metric: "memory, second half / first", at_most: 1.15}

# On a dedicated host, add absolute targets of your own:
# - {suite: hit, work: 4KiB, metric: requests/s, at_least: 200000}
# - {suite: latency, work: 4KiB, metric: p99 ms, at_most: 1}
