// The page as a visitor finds it on arrival. One that has shown itself and then,
// after a pause, moves elsewhere or reloads is captured as it was before.

const PAUSE = 1100 // ms with no new work, after which a visitor has seen the page
const PLACEHOLDER_LENGTH = 60
const PLACEHOLDER = /^\P{L}*((loading|please wait|one moment|redirecting)\P{L}*)*$|^(\S+\s+){0,2}\S+\s*(…|\.\.\.)$/iu

const isPlaceholderText = text => text.trim().length <= PLACEHOLDER_LENGTH && PLACEHOLDER.test(text.trim())

// isPlaceholder reports whether the page has no words, or only says that it is loading.
function isPlaceholder () {
  let text = ''
  const read = element => {
    for (const node of shownChildren(element)) {
      if (text.length > 2 * PLACEHOLDER_LENGTH) return
      if (isText(node) && node.data.trim()) text += node.data.trim() + ' '
      if (node instanceof Element && !UNSEEN.has(nameOf(node))) read(node)
    }
  }
  if (document.body) read(document.body)
  return isPlaceholderText(text)
}

const arrival = {
  shown: null, // the last pause in which the page showed something: its place in the journal and its address
  looked: {}, // the last place in the journal at which the page was looked at
  waiting: false, // the page is quiet but still a placeholder, and is given more time
  rerouted: false, // since `shown`, the History API has given it another page's address
  scrolled: false, // scrolling has begun

  // timePassed is called whenever the page has had to wait for nothing but its own timers.
  timePassed () {
    if (this.scrolled || this.rerouted) return
    const place = journal.length
    const paused = clock.now() - journal.newWorkAt > PAUSE
    if (place === this.looked.place && (this.looked.paused || !paused)) return
    this.looked = { place, paused }
    // A page that calls itself an error has shown what it is, however soon it moves on.
    const isError = document.querySelector('meta[name="prerender-status-code" i]')?.content >= 400
    if (isError || (paused && !isPlaceholder())) this.shown = { place, address: location.href, isError }
    else if (this.shown?.isError) this.shown = null
  },

  // allows says whether the page may go through with a navigation.
  allows ({ destination }) {
    if (this.scrolled) return destination.sameDocument
    if (!destination.sameDocument && withoutFragment(destination.url) === withoutFragment(location.href)) return this.allowsReload()
    if (!this.shown) return true
    if (!destination.sameDocument) return false
    // A splash screen gives way to a page below its own address, as / does to /home.
    const from = new URL(this.shown.address).pathname.replace(/\/?$/, '/')
    this.rerouted ||= !(new URL(destination.url).pathname + '/').startsWith(from)
    return true
  },

  // A first reload may lead to the page itself, as after a check that sets a cookie. Later ones only refresh it.
  allowsReload () {
    if (isFirstDocument()) return !this.shown || hasCookies()
    return isPlaceholder()
  },

  // isReplaced reports whether the page has drawn another in place of what it showed.
  isReplaced () {
    if (!this.rerouted || this.scrolled || journal.length === this.shown.place) return false
    return this.shown.isError ||
      journal.changes.slice(this.shown.place).some(record => !document.head?.contains(record.target) && !isPlaceholderText(removedText(record)))
  }
}

const withoutFragment = address => address.split('#')[0]

function hasCookies () {
  try {
    return document.cookie !== ''
  } catch {
    return false // a sandboxed page has none
  }
}
