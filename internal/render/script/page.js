// The entry point in a frame. The renderer talks to the top one only.

const signal = self.__pagekilnSignal
delete self.__pagekilnSignal
confine()

if (self === top && location.protocol !== 'about:') {
  watchAll()
  watchStores()
  lazy.install()
  styles.install()
  after(Element.prototype, 'attachShadow', (root, host) => closedShadows.set(host, root))
  holdPromises(HTMLImageElement.prototype, ['decode'])
  onFirstUse(document, 'fonts', fonts => holdPromises(fonts, ['load']))
  after(document, 'startViewTransition', transition => work.holdFor(transition.updateCallbackDone, 1000).catch(() => {}))
  listen(document, 'readystatechange', () => work.stir())

  let ready
  defineProperty(self, 'prerenderReady', {
    configurable: true,
    get: () => ready,
    set (value) {
      if (typeof value === 'boolean' && value !== ready) signal(value ? 'ready' : 'not-ready')
      ready = value
      work.stir()
    }
  })

  defineProperty(self, '__pagekiln', {
    value: {
      async step (state) {
        const answer = await step(state, () => lazy.coax())
        // A request that no one waits for can put the load event off for ever.
        if (document.readyState === 'complete' || (state.patient && document.readyState === 'interactive')) return answer
        await work.change(20)
        return { ...answer, idle: false, activity: -1 }
      },

      // flush lets a framework commit what it was given just before the page called itself ready.
      async flush () {
        await work.turn()
        await work.turn()
      },

      leave,

      adoptShadow: root => closedShadows.set(root.host, root),

      snapshot (options) {
        clock.stopped = true
        return snapshot(options)
      }
    }
  })
}
