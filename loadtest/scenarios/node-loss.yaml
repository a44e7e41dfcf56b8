description: Three nodes hold two copies of each snapshot, and one is killed. No request fails and nothing is rendered again.
nodes: 3
warm: true
urls: {path: "/app/{n}", count: 100}
phases:
  - {rate: 20, to: 500, duration: 5s}
  - {rate: 500, duration: 15s}
events:
  - {at: 2s, do: kill_node}
thresholds: {success: 1, hit_ratio: 1, p99: 500ms, origin_requests: 0}
