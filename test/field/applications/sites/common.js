// What the sites share: their articles and, but for WordPress, their markup.
import fs from 'node:fs'
import { PASSWORD } from '../visitors.js'

export const articles = JSON.parse(fs.readFileSync(new URL('articles.json', import.meta.url)))
export const articlePaths = articles.map(({ slug }) => `/articles/${slug}`)

export const ourMarkup = {
  landings: ['/', ...articlePaths, '/about'],
  links: 'main a',
  parts: { main: 'main', surroundings: 'nav' },
  greeting: name => `#who:text-is("${name ? `Signed in as ${name}` : 'Not signed in'}")`,

  async signIn (tab, { account }) {
    await tab.click('nav >> text=Sign in')
    await tab.fill('[name=username]', account)
    await tab.fill('[name=password]', PASSWORD)
    await tab.click('button:text("Sign in")')
  },

  async signOut (tab) {
    await tab.click('nav >> text=Account')
    await tab.click('button:text("Sign out")')
  },

  async sendForm (tab, { note }) {
    await tab.click('nav >> text=Contact')
    await tab.fill('[name=note]', note)
    await tab.click('button:text("Send")')
    await tab.getByText(`Thank you for ${note}`).waitFor()
  }
}
