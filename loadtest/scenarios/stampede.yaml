description: A cold start, with hundreds of crawlers at once on ten pages. Each page is rendered once.
urls: {path: "/app/{n}", count: 10}
phases:
  - {burst: 500, duration: 5s}
  - {burst: 500}
thresholds: {success: 1, p99: 5s, origin_requests: 10}
