// A banner that slides in over the page, and a closed dialog of preferences.
// Shows: We use cookies
// Shows: Kettle 6
// Surroundings: #cc-main
import { run } from 'vanilla-cookieconsent'
import 'vanilla-cookieconsent/dist/cookieconsent.css'
import { app, list, load } from '../shop.js'

const en = {
  consentModal: { title: 'We use cookies', description: 'See our <a href="/privacy">privacy notice</a>', acceptAllBtn: 'Accept', showPreferencesBtn: 'Choose' },
  preferencesModal: { title: 'Your choices', sections: [{ title: 'Necessary', linkedCategory: 'necessary' }] }
}
run({ hideFromBots: false, lazyHtmlGeneration: false, categories: { necessary: { enabled: true } }, language: { default: 'en', translations: { en } } })
app.innerHTML = list(await load('products'))
