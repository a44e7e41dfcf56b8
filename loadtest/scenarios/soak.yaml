description: Ten minutes of crawlers and people, with pages that expire, purges, and browsers that are recycled.
warm: true
settings: {render.cache.ttl: 30s, chrome.restart.after_count: 300}
urls: {path: "/app/{n}", count: 100, zipf: 1.1}
user_agents:
  - {agent: googlebot, weight: 5}
  - {agent: googlebot-mobile, weight: 3}
  - {agent: chrome, weight: 2}
phases:
  - {rate: 200, duration: 10m}
events:
  - {at: 10s, every: 1s, do: purge}
thresholds: {success: 1, hit_ratio: 0.75, p99: 1s}
