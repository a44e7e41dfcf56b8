// The entry point in a frame. The renderer talks to the top one only.

const signal = self.__pagekilnSignal
delete self.__pagekilnSignal
let ready // window.prerenderReady
let listensForLoad = false

// visitPage does what a visitor does: it waits for the page to be quiet, and scrolls through it.
async function visitPage () {
  await pace.finishWork()
  await waitForLoad()
  const scrolls = PATIENT && document.scrollingElement?.scrollHeight > innerHeight
  await pace.passUntilQuiet({ still: QUIET_PERIOD, longest: 4 * QUIET_PERIOD, share: scrolls ? 0.45 : 0.85 })
  if (isPlaceholder()) await waitForContent()
  // A page that says when it is ready ends the wait itself, and that must not be halfway down.
  if (ready !== false && !arrival.isReplaced()) await scrolling.all()
  for (;;) {
    await pace.answer(true)
    await pace.finishWork()
    await pace.passUntilQuiet({ still: SCROLL_PAUSE, longest: SCROLL_PAUSE, share: 0.5 })
  }
}

// A request that no one waits for can put the load event off for ever. A slow image
// is given half of the time that is left, if the page would notice its coming.
async function waitForLoad () {
  const givesUpAt = pace.left() / 2
  while (document.readyState !== 'complete') {
    const { unawaited, overdue } = pace.question
    const noticed = listensForLoad || self.onload || List.from(document.images).some(image => image.onload && !image.complete)
    if (document.readyState === 'interactive' && (unawaited || (overdue && (!noticed || pace.left() < givesUpAt)))) return
    await work.nextActivity(20)
    await pace.finishWork()
  }
}

// waitForContent gives a page that shows nothing yet as long again, with its long timers and its polls.
async function waitForContent () {
  arrival.waiting = true
  clock.unpark(timer => timer.delay < 2 * QUIET_PERIOD)
  for (let waited = 0; waited < QUIET_PERIOD && isPlaceholder(); waited += SCROLL_PAUSE) await pace.passUntilQuiet({ still: SCROLL_PAUSE, longest: SCROLL_PAUSE, share: 0.2 })
  arrival.waiting = false
  if (!isPlaceholder()) await pace.passUntilQuiet({ still: QUIET_PERIOD, longest: 4 * QUIET_PERIOD, share: 0.5 })
}

// restore takes back what only the wait and the scrolling did to the page.
function restore () {
  const from = arrival.isReplaced() ? arrival.shown.place : Infinity
  const undone = journal.undo((record, place) => place >= from || rotations.includes(record, place) || scrolling.includes(record, place))
  if (!undone && !arrival.scrolled) return
  if (from < Infinity) apply(replaceState, history, [null, '', arrival.shown.address])
  // Markdown and pictures go by what is displayed, which a transition would put off.
  animations.unsearched.add(document)
  animations.search()
  animations.advance(QUIET_PERIOD)
}

function installPage () {
  if (PATIENT) {
    installTimers(self, QUIET_PERIOD)
    around(self, 'requestAnimationFrame', (native, _, [callback]) => native(time => inFrame(callback, time)))
  } else {
    installClock(self)
    installDelays()
    animations.install()
  }
  watchAll()
  watchDocument()
  watchStores()
  limitWebGL()
  journal.install()
  scrolling.install()
  styles.install()
  after(EventTarget.prototype, 'addEventListener', (_, target, [type, , options]) => {
    if (type === 'scroll' || type === 'scrollend') scrolling.noteListener(target, Boolean(options?.capture ?? options === true))
    listensForLoad ||= type === 'load'
  })
  after(Element.prototype, 'attachShadow', (root, host) => {
    journal.watch(root)
    closedShadows.set(host, root)
  })

  defineProperty(self, 'prerenderReady', {
    configurable: true,
    get: () => ready,
    set (value) {
      if (typeof value === 'boolean' && value !== ready) signal(value ? 'ready' : 'not-ready')
      ready = value
      work.noteActivity()
    }
  })

  const adopted = new WeakSet()
  defineProperty(self, '__pagekiln', {
    value: {
      step: pace.drive(visitPage),

      // flush lets a framework commit what it was given just before the page called itself ready.
      async flush () {
        await work.runReadyTasks()
        await work.runReadyTasks()
      },

      isPlaceholder,
      makeInert,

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
