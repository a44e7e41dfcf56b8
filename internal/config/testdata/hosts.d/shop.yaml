- id: 1
  domain: "shop.example"
  render_key: "shop-key"
  cache_sharding:
    replication_factor: 3
    push_on_render: false
  url_rules:
    - match: "/api/*"
      action: "render"
      cache_sharding:
        replicate_on_pull: false
      render:
        cache:
          ttl: 7d
          expired:
            strategy: "delete"
