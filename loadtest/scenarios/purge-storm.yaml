description: Steady traffic while single pages are purged fifty times a second, and the whole host every five.
warm: true
urls: {path: "/plain/16384/{n}", count: 500, zipf: 1.1}
user_agents:
  - {agent: chrome, weight: 6}
  - {agent: iphone, weight: 3}
  - {agent: googlebot, weight: 1}
phases:
  - {rate: 1000, duration: 20s}
events:
  - {at: 1s, every: 20ms, do: purge}
  - {at: 4s, every: 5s, do: purge_all}
thresholds: {success: 1, hit_ratio: 0.7, p99: 250ms}
