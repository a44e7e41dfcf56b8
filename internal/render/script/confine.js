// What a page may not do in a tab that is shared over time and has no user.

const { replaceState } = History.prototype
const stop = self.stop.bind(self)

// isFirstDocument reports whether the renderer opened this document, rather than the page by reloading itself.
const isFirstDocument = () => !document.referrer && performance.getEntriesByType('navigation')[0]?.type !== 'reload'

function confine () {
  around(self, 'alert', () => {})
  around(self, 'confirm', () => true)
  around(self, 'prompt', (_, __, [, suggestion]) => suggestion ?? '')
  around(self, 'print', () => {})
  around(self, 'open', (open, _, args) => ['_self', '_top', '_parent'].includes(args[1]) ? apply(open, self, args) : null)
  around(Navigator.prototype, 'sendBeacon', () => true) // a render is not a visit

  // A service worker would answer for later renders, and download the whole site first.
  onFirstUse(navigator, 'serviceWorker', container => around(container, 'register', async (_, __, [script]) =>
    Object.assign(new EventTarget(), {
      scope: new URL('.', new URL(script, location.href)).href,
      installing: null,
      waiting: null,
      active: null,
      update: async () => {},
      unregister: async () => true
    })))

  // A page finds these empty because they are emptied as it first looks, which
  // costs nothing if it never does. A reload keeps them, as it would in a browser.
  const firstVisit = isFirstDocument()
  if (self === top && firstVisit) self.name = ''
  for (const name of ['localStorage', 'sessionStorage']) {
    onFirstUse(self, name, storage => {
      if (self === top) return firstVisit && storage.clear()
      try {
        return top[name] // the same storage, if this is allowed at all
      } catch {
        return storage.clear()
      }
    })
  }

  // A page that is left must not store or send anything on its way out.
  for (const type of ['pagehide', 'visibilitychange', 'unload']) {
    listen(self, type, event => event.isTrusted && event.stopImmediatePropagation(), true)
  }

  // Only a plain move to another page is a redirect. Anything else would just abort the load.
  if (self === top && self.navigation) {
    listen(navigation, 'navigate', event => {
      const leaves = (clock.stopped && !event.destination.sameDocument) || event.formData || event.downloadRequest !== null || !/^https?:/.test(event.destination.url)
      if ((leaves || !arrival.allows(event)) && event.cancelable) event.preventDefault()
    })
  }
}

// These stores may still be written after the page has stopped, so only the browser can wipe them.
const ASYNC_STORES = [[self, 'indexedDB'], [self, 'caches'], [self, 'cookieStore'], [navigator, 'storage'], [navigator, 'storageBuckets'], [navigator, 'locks']]
let usedAsyncStore = false

function watchStores () {
  const used = () => { usedAsyncStore = true }
  for (const [owner, name] of ASYNC_STORES) onFirstUse(owner, name, used)
  around(self, 'webkitRequestFileSystem', (request, _, args) => {
    used()
    return apply(request, self, args)
  })
  afterNew('SharedWorker', used)
}

// makeInert stops the page, so that it can stay in the tab until the next one
// replaces it: a navigation to a blank page costs nearly half of a small render.
// It reports whether that is enough.
async function makeInert () {
  if (usedAsyncStore || PATIENT) return false // the browser's own timers cannot be stopped
  clock.stopped = true
  for (const [owner, name] of ASYNC_STORES) defineProperty(owner, name, { value: undefined })
  const cookiesBlocked = defineProperty(document, 'cookie', { get: () => '', set () {} })
  XMLHttpRequest.prototype.send = MessagePort.prototype.postMessage = self.postMessage = () => {}
  stop()
  document.replaceChildren()
  // Or else a visit to the same address would be a reload, or a jump to a fragment.
  apply(replaceState, history, [null, '', `${location.origin}/${Math.random()}`])
  await work.runReadyTasks()
  return cookiesBlocked && !usedAsyncStore
}
