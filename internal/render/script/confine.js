// What a page may not do in a tab that is shared over time and has no user.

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

  // These two belong to the tab, where the wipe between renders cannot reach them.
  const firstVisit = !document.referrer && performance.getEntriesByType('navigation')[0]?.type !== 'reload'
  if (self === top && firstVisit) self.name = ''
  onFirstUse(self, 'sessionStorage', storage => {
    if (self === top) return firstVisit && storage.clear()
    try {
      return top.sessionStorage // the same storage, if this is allowed at all
    } catch {
      return storage.clear()
    }
  })

  // A page that is left must not store or send anything on its way out.
  for (const type of ['pagehide', 'visibilitychange', 'unload']) {
    listen(self, type, event => event.isTrusted && event.stopImmediatePropagation(), true)
  }

  // Only a plain move to another page is a redirect. Anything else would just abort the load.
  if (self === top && self.navigation) {
    listen(navigation, 'navigate', event => {
      const leaves = event.formData || event.downloadRequest !== null || !/^https?:/.test(event.destination.url)
      if (leaves && event.cancelable) event.preventDefault()
    })
  }
}
