description: A crawl of a large site from a cold cache. The head is soon stored, while the tail keeps Chrome busy.
door: service
urls: {path: "/app/{n}", count: 100000, zipf: 1.3}
user_agents:
  - {agent: googlebot, weight: 6}
  - {agent: bingbot, weight: 2}
  - {agent: gptbot, weight: 1}
  - {agent: claudebot, weight: 1}
phases:
  - {rate: 5, to: 40, duration: 10s}
  - {rate: 40, duration: 20s}
thresholds: {success: 1, hit_ratio: 0.6, p99: 2s}
