// A CDN worker that sends crawlers, and agents that ask for Markdown, to pagekiln's
// service door. It needs two variables: PAGEKILN_URL and RENDER_KEY.
const CRAWLER = /googlebot|bingbot|duckduckbot|applebot|gptbot|oai-searchbot|chatgpt-user|claudebot|perplexitybot|facebookexternalhit|twitterbot|linkedinbot|slackbot/i
const ASSET = /\.(js|mjs|css|map|json|xml|txt|png|jpe?g|gif|webp|avif|svg|ico|woff2?|pdf|mp4|webm|zip)$/i

export default {
  async fetch (request, env) {
    const agent = request.headers.get('User-Agent') ?? ''
    // The service door passes on no login, so a request that may have one stays with the site.
    const wantsMarkdown = /text\/markdown/i.test(request.headers.get('Accept') ?? '') &&
      !request.headers.has('Cookie') && !request.headers.has('Authorization')
    const wanted = ['GET', 'HEAD'].includes(request.method) && (CRAWLER.test(agent) || wantsMarkdown) &&
      !ASSET.test(new URL(request.url).pathname) &&
      !request.headers.has('X-Edge-Render') // the renderer's own requests must reach the site
    if (!wanted) return fetch(request)

    try {
      return await fetch(`${env.PAGEKILN_URL}/render?url=${encodeURIComponent(request.url)}`, {
        method: request.method,
        redirect: 'manual',
        headers: { 'User-Agent': agent, Accept: request.headers.get('Accept') ?? '*/*', 'X-Render-Key': env.RENDER_KEY }
      })
    } catch {
      return fetch(request) // the plain page is better than none
    }
  }
}
