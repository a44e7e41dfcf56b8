description: The origin answers 503 for ten seconds, long after every page has expired. Stale copies cover it.
warm: true
settings: {bypass.cache.ttl: 2s}
urls: {path: "/plain/16384/{n}", count: 200}
user_agents:
  - {agent: chrome, weight: 4}
  - {agent: googlebot, weight: 1}
phases:
  - {rate: 500, duration: 20s}
events:
  - {at: 4s, do: origin_down}
  - {at: 14s, do: origin_up}
thresholds: {success: 1, p99: 250ms}
