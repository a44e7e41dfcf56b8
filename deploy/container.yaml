# The image's configuration: one proxied site, named by environment variables.
admin:
  listen: ":10090"
internal:
  auth_key: ${PAGEKILN_KEY:-}
redis:
  addr: ${PAGEKILN_REDIS:-}
bypass:
  cache: {enabled: true, mode: opt_in}
hosts:
  - id: 1
    domain: ${PAGEKILN_DOMAIN:-localhost}
    origin: ${PAGEKILN_ORIGIN}
    render_key: ${PAGEKILN_RENDER_KEY:-}
