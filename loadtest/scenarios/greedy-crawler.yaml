description: One crawler asks for far more new pages than Chrome can render. Googlebot's renders still come at once.
urls: {path: "/app/{n}", count: 100000}
user_agents:
  - {agent: gptbot, weight: 49}
  - {agent: googlebot, weight: 1}
phases:
  - {rate: 150, duration: 30s}
timeout: 60s
thresholds: {agent: googlebot, success: 1, p99: 3s}
