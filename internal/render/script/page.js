// The entry point in a frame. The renderer talks to the top one only.

const signal = self.__pagekilnSignal
delete self.__pagekilnSignal
let ready // window.prerenderReady
let listensForLoad = false

// read is the whole of a visit: arrive, wait for the page to come to rest, and scroll through it.
async function read () {
  await pace.finishWork()
  await waitForLoad()
  const scrolls = PATIENT && document.scrollingElement?.scrollHeight > innerHeight
  await pace.rest({ still: HORIZON, longest: 4 * HORIZON, share: scrolls ? 0.45 : 0.85 })
  if (isPlaceholder()) await waitForContent()
  // A page that says when it is ready ends the wait itself, and that must not be halfway down.
  if (ready !== false && !arrival.movedOn()) await scrolling.all()
  for (;;) {
    await pace.answer(true)
    await pace.finishWork()
    await pace.rest({ still: DWELL, longest: DWELL, share: 0.5 })
  }
}

// A request that no one waits for can put the load event off for ever. A slow image
// is given half of the time that is left, if the page would notice its coming.
async function waitForLoad () {
  const givesUpAt = pace.left() / 2
  while (document.readyState !== 'complete') {
    const { unawaited, slow } = pace.question
    const noticed = listensForLoad || self.onload || List.from(document.images).some(image => image.onload && !image.complete)
    if (document.readyState === 'interactive' && (unawaited || (slow && (!noticed || pace.left() < givesUpAt)))) return
    await work.change(20)
    await pace.finishWork()
  }
}

// waitForContent gives a page that shows nothing yet as long again, with its long timers and its polls.
async function waitForContent () {
  arrival.waiting = true
  clock.unpark(timer => timer.delay < 2 * HORIZON)
  for (let waited = 0; waited < HORIZON && isPlaceholder(); waited += DWELL) await pace.rest({ still: DWELL, longest: DWELL, share: 0.2 })
  arrival.waiting = false
  if (!isPlaceholder()) await pace.rest({ still: HORIZON, longest: 4 * HORIZON, share: 0.5 })
}

// restore takes back what only the wait and the scrolling did to the page.
function restore () {
  const from = arrival.movedOn() ? arrival.shown.place : Infinity
  const undone = journal.undo((record, place) => place >= from || rotations.includes(record, place) || scrolling.includes(record, place))
  if (!undone && !arrival.over) return
  if (from < Infinity) apply(replaceState, history, [null, '', arrival.shown.address])
  // Markdown and pictures go by what is displayed, which a transition would put off.
  animations.unsearched.add(document)
  animations.search()
  animations.advance(HORIZON)
}

function installPage () {
  if (PATIENT) {
    installTimers(self, HORIZON)
    around(self, 'requestAnimationFrame', (native, _, [callback]) => native(time => inFrame(callback, time)))
  } else {
    installClock(self)
    installDelays()
    animations.install()
  }
  watchAll()
  watchDocument()
  watchStores()
  spareWebGL()
  journal.install()
  scrolling.install()
  styles.install()
  after(EventTarget.prototype, 'addEventListener', (_, __, [type]) => { listensForLoad ||= type === 'load' })
  after(Element.prototype, 'attachShadow', (root, host) => closedShadows.set(host, root))

  defineProperty(self, 'prerenderReady', {
    configurable: true,
    get: () => ready,
    set (value) {
      if (typeof value === 'boolean' && value !== ready) signal(value ? 'ready' : 'not-ready')
      ready = value
      work.stir()
    }
  })

  const adopted = new WeakSet()
  defineProperty(self, '__pagekiln', {
    value: {
      step: pace.drive(read),

      // flush lets a framework commit what it was given just before the page called itself ready.
      async flush () {
        await work.turn()
        await work.turn()
      },

      isPlaceholder,
      leave,

      adoptShadow: root => closedShadows.set(root.host, root),

      // adoptFrame makes the timers and requests of a frame of the same origin count as the page's own.
      adoptFrame (frame) {
        if (adopted.has(frame.Array)) return // a frame's first document keeps the globals of the blank one before it
        adopted.add(frame.Array)
        if (!PATIENT) installClock(frame)
        watchRequests(frame)
      },

      snapshot (options) {
        clock.stopped = true
        restore()
        return snapshot(options)
      }
    }
  })
}

confine()
if (self !== top) {
  try {
    top.__pagekiln.adoptFrame(self)
  } catch {
    // The frame is another origin's.
  }
} else if (location.protocol !== 'about:') {
  installPage()
}
