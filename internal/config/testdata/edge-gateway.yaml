eg_id: "edge-a"
internal:
  listen: "10.0.0.7:10071"
  auth_key: "cluster-secret"
redis:
  addr: "localhost:6379"
  password: ""
  db: 0
storage:
  base_path: "pages/"
  compression: "lz4"
  cleanup:
    enabled: true
    interval: 30m
    safety_margin: 3h
registry:
  selection_strategy: "most_available"
render:
  cache:
    ttl: 1h                       # a comment after a value
    status_codes: [200, 301, 302]
    expired:
      strategy: "serve_stale"
      stale_ttl: 48h
bypass:
  cache:
    enabled: true
    ttl: 10m
    status_codes: [200, 404]
bothit_recache:
  enabled: true
  interval: "12h"
  match_ua:
    - $BingbotDesktop
    - $GooglebotSearchMobile
    - $GooglebotSearchDesktop
    - "*DuckDuckBot*"
    - "*Slurp*"
cache_sharding:
  enabled: true
  replication_factor: 2
  distribution_strategy: hash_modulo
  push_on_render: true
  replicate_on_pull: true
client_ip:
  headers: ["X-Forwarded-For"]
  trusted_proxies: ["10.0.0.0/8"]
log:
  file:
    format: "json"
    rotation: {max_size: 50, max_age: 14, max_backups: 5, compress: true}
hosts:
  include: "hosts.d/*.yaml"
