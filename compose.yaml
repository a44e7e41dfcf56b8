# PAGEKILN_DOMAIN=example.com PAGEKILN_ORIGIN=http://host.docker.internal:3000 docker compose up
services:
  pagekiln:
    build: .
    environment:
      PAGEKILN_DOMAIN: ${PAGEKILN_DOMAIN:-localhost}
      PAGEKILN_ORIGIN: ${PAGEKILN_ORIGIN:?set it to the URL of your site}
      PAGEKILN_KEY: ${PAGEKILN_KEY:-}
      PAGEKILN_RENDER_KEY: ${PAGEKILN_RENDER_KEY:-}
    ports:
      - "10070:10070"
      - "127.0.0.1:10090:10090"
    volumes:
      - data:/var/lib/pagekiln
    extra_hosts:
      - host.docker.internal:host-gateway
    # Chrome's sandbox needs user namespaces and chroot, which Docker's default profile denies.
    security_opt:
      - seccomp=unconfined
      - no-new-privileges=true
    cap_drop: [ALL]
    shm_size: 512mb
    stop_grace_period: 45s
    restart: unless-stopped
    healthcheck:
      test: [CMD, pagekiln, status]
      interval: 30s

volumes:
  data:
