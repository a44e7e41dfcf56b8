// Content that waits to be seen: behind observers, scrolling and animations.

const FEEDING_ROUNDS = 5 // times that one observer callback may lead to requests: an endless feed ends here
const REVEALS = 40 // times that one observer callback is told of new elements
const SCROLL_STOPS = 12
const ANIMATION_ROUNDS = 5

const scrollTo = self.scrollTo.bind(self)
const nativeFrame = requestAnimationFrame.bind(self)
const realFrame = () => work.holdFor(new NativePromise(resolve => nativeFrame(resolve)), 500)

// An observed element is reported as in view wherever it lies, as in a window as
// tall as the page. One that is not displayed is left to the browser.
function revealObserved () {
  const Native = IntersectionObserver
  const budgets = new Map()
  const states = new WeakMap()
  const due = new Set() // observers with targets to report
  const { observe } = Native.prototype

  function sighting (target) {
    let box // measured on demand, to spare a layout
    const rect = () => (box ??= target.getBoundingClientRect())
    return Object.create(IntersectionObserverEntry.prototype, {
      target: { value: target },
      time: { value: clock.now() },
      isIntersecting: { value: true },
      isVisible: { value: true },
      intersectionRatio: { value: 1 },
      boundingClientRect: { get: rect },
      intersectionRect: { get: rect },
      rootBounds: { get: () => new DOMRect(0, 0, innerWidth, Math.max(innerHeight, rect().bottom)) }
    })
  }

  function reveal (observer, { callback, budget, waiting }) {
    const allowed = budget.fed < FEEDING_ROUNDS && budget.rounds <= REVEALS
    const shown = []
    for (const target of waiting) {
      if (allowed && target.checkVisibility()) shown.push(sighting(target))
      else apply(observe, observer, [target])
    }
    waiting.clear()
    if (shown.length) apply(callback, observer, [shown, observer])
  }

  function revealAll () {
    const observers = List.from(due)
    due.clear()
    // Observers with the same callback share a budget, which is charged once a round.
    for (const budget of new Set(observers.map(observer => states.get(observer).budget))) {
      if (work.requests > budget.requests) budget.fed++
      budget.requests = work.requests
      budget.rounds++
    }
    for (const observer of observers) {
      try {
        reveal(observer, states.get(observer))
      } catch (error) {
        reportError(error)
      }
    }
  }

  afterNew('IntersectionObserver', (observer, [callback]) => {
    const name = apply(functionText, callback, [])
    if (!budgets.has(name)) budgets.set(name, { fed: 0, rounds: 0, requests: Infinity })
    states.set(observer, { callback, budget: budgets.get(name), waiting: new Set() })
  })
  around(Native.prototype, 'observe', (native, observer, [target]) => {
    const state = states.get(observer)
    if (!state || !(target instanceof Element)) return apply(native, observer, [target])
    state.waiting.add(target)
    if (due.size === 0) clock.set(revealAll, FRAME, { name: `reveal ${clock.lastID}` })
    due.add(observer)
  })
  after(Native.prototype, 'unobserve', (_, observer, [target]) => states.get(observer)?.waiting.delete(target))
  after(Native.prototype, 'disconnect', (_, observer) => states.get(observer)?.waiting.clear())
}

const lazy = {
  listensToScroll: false,
  scrolled: false,
  animationRounds: 0,

  install () {
    revealObserved()
    // Sizes are reported with a real frame.
    let frames = 0
    let waiting = false
    after(ResizeObserver.prototype, 'observe', async () => {
      if (waiting || frames++ >= ANIMATION_ROUNDS) return
      waiting = true
      await realFrame()
      waiting = false
    })
    after(EventTarget.prototype, 'addEventListener', (_, target, [type]) => {
      if (type === 'scroll' && (target ?? self) === self) this.listensToScroll = true
    })
  },

  // coax makes a page that has gone idle show more, and reports whether it tried.
  async coax () {
    return await this.finishAnimations() || await this.scroll()
  },

  async finishAnimations () {
    if (this.animationRounds >= ANIMATION_ROUNDS) return false
    const ending = List.from(document.getAnimations()).filter(animation =>
      animation.playState === 'running' && animation.playbackRate !== 0 && animation.effect?.getComputedTiming().endTime < HORIZON)
    if (ending.length === 0) return false
    this.animationRounds++
    for (const animation of ending) animation.finish()
    await realFrame() // which sends their events
    return true
  },

  async scroll () {
    if (this.scrolled || !(this.listensToScroll || self.onscroll || document.onscroll)) return false
    this.scrolled = true
    const { scrollHeight, clientHeight, scrollTop: start } = document.scrollingElement ?? {}
    const height = scrollHeight - clientHeight
    if (!(height > 0)) return false
    const stride = Math.max(clientHeight, height / SCROLL_STOPS)
    const move = async top => {
      scrollTo({ top, behavior: 'instant' })
      document.dispatchEvent(new Event('scroll', { bubbles: true }))
      await work.turn()
      // Handlers tend to put their work off to the next frame.
      const timer = clock.next()
      if (timer?.delay <= FRAME) await clock.advance(timer)
    }
    for (let top = stride; top < height + stride; top += stride) await move(top)
    await move(start)
    return true
  }
}
