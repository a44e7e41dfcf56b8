// What a site puts around an app, in three styles. Each app is served in them on hosts of its own, for its Markdown.

const LINKS = '<a href="/shop/offers">Weekly offers</a> <a href="/shop/help">Help desk</a>'
const LOGO = '<a href="/">Hob and Spout</a>'
const SMALL_PRINT = 'Delivery terms apply'
const PROSE = ['Weekly offers', 'Help desk', 'Hob and Spout', SMALL_PRINT].map(text => ({ text, part: 'surroundings' }))

const FRAMES = {
  landmarks: app => `<header>${LOGO}<nav>${LINKS}</nav></header><main>${app}</main><footer>${SMALL_PRINT}</footer>`,
  'no-main': app => `<header>${LOGO}<nav>${LINKS}</nav></header>${app}<footer>${SMALL_PRINT}</footer>`,
  divs: app => `<div id="header">${LOGO}<div class="navbar">${LINKS}</div></div>${app}<div class="footer">${SMALL_PRINT}</div>`
}

export const inFrame = (frame, app) => FRAMES[frame]?.(app) ?? app

// framedPages gives the app in each frame, and once more for a host that asks for the whole page.
export function framedPages (name, lessons) {
  const page = (label, settings) => ({ name: `${name}.${label}`, url: `http://${name}.${label}.localhost/shop/kettles`, lessons, prose: PROSE, settings })
  return [...Object.keys(FRAMES).map(frame => page(frame)), page('landmarks.whole', { markdown: { content: 'page' } })]
}
