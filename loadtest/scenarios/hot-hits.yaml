description: A few popular snapshots, asked for by many crawlers at a rising rate.
warm: true
urls: {path: "/page/16384/{n}", count: 20, zipf: 1.2}
user_agents:
  - {agent: googlebot, weight: 5}
  - {agent: googlebot-mobile, weight: 3}
  - {agent: bingbot, weight: 2}
phases:
  - {rate: 200, to: 2000, duration: 5s}
  - {rate: 2000, duration: 15s}
thresholds: {success: 1, hit_ratio: 1, p99: 50ms, origin_requests: 0}
