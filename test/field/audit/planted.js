// By site, the problems that its planted faults must give, as "kind path". Any other is a false alarm.

const BY_THE_SHOPS_SERVER = [
  'render-failed /kettles/electric', 'origin-error /kettles/camping', 'degraded /kettles/silver',
  'redirect-in-sitemap /catalogue', 'redirect-loop /offers', 'redirect-loop /offers/'
]

export const PLANTED = {
  'react-shop': [
    ...BY_THE_SHOPS_SERVER,
    'no-title /kettles/copper',
    ...['/kettles/steel', '/kettles', '/kettles?page=2', '/kettles?sort=price'].map(path => `duplicate-title ${path}`),
    'bad-canonical /kettles/glass',
    'bad-structured-data /kettles/enamel',
    'script-error /kettles/iron',
    'request-failed /kettles/clay',
    'noindex-in-sitemap /kettles/travel',
    'broken-link /kettles/gooseneck',
    'soft-404 /kettles/bronze',
    'too-large /kettles/whistling'
  ],
  'vue-shop': [
    ...BY_THE_SHOPS_SERVER,
    ...['copper', 'steel', 'glass', 'enamel'].map(slug => `bad-canonical /kettles/${slug}`),
    ...['iron', 'clay'].map(slug => `bad-structured-data /kettles/${slug}`),
    'request-failed /kettles/travel',
    'degraded /kettles/gooseneck',
    'broken-link /',
    'soft-404 /angebote'
  ],
  wordpress: [
    'no-title /articles/copper-kettle/',
    'duplicate-title /articles/spring-sale/',
    'duplicate-title /articles/green-tea/',
    'bad-canonical /articles/iron-teapot/',
    'bad-structured-data /articles/hard-water/',
    'noindex-in-sitemap /articles/winter-blends/',
    'broken-link /articles/travel-flask/',
    'request-failed /articles/milk-first/',
    'script-error /articles/milk-first/',
    'redirect-in-sitemap /articles/cold-brew/',
    'redirect-loop /articles/tea-timer/',
    'origin-error /articles/loose-leaves/',
    'too-large /articles/descaling-day/',
    'soft-404 /lost/'
  ]
}
