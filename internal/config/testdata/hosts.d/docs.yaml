hosts:
  - # a comment before the first key
    id: 2
    domain: ["docs.example", "www.docs.example"]
    render_key: "docs-key"
    client_ip:
      headers: ["CF-Connecting-IP"]
    render:
      unmatched_dimension: "tablet"
      dimensions:
        tablet: {id: 3, width: 1024, height: 768, match_ua: ["*iPad*Bot*"]}
  - id: 3
    domain: "docs.example"
    enabled: false
