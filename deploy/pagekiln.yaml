# Check this file with: pagekiln check -c /etc/pagekiln/pagekiln.yaml
# Every key is listed in docs/config-reference.md.

server:
  listen: ":10070"
  # For HTTPS with certificates from Let's Encrypt, listen on ":80" and add this. See docs/https.md.
  # tls: {enabled: true, listen: ":443", redirect: true, acme: {enabled: true}}

storage:
  base_path: /var/cache/pagekiln
  state_path: /var/lib/pagekiln     # holds admin.key, for the dashboard on 127.0.0.1:10090
  max_size: 10GiB

bypass:
  cache: {enabled: true, mode: opt_in}   # people get cached pages only where the site asks for it

hosts:
  - id: 1
    domain: example.com
    origin: http://127.0.0.1:3000   # your site
    # render_key: ${RENDER_KEY}     # for nginx or prerender middleware; set it in /etc/pagekiln/environment
    # sitemaps: [/sitemap.xml]
