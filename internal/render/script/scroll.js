// Scrolling through the page as a reader does, and keeping what that brings in.

const SCROLL_PAUSE = 500 // ms of stillness at each stop, for throttled and debounced handlers
const MAX_STOPS = 100 // in the length that a box has at first; a longer one gets longer strides
const FEED_ROUNDS = 10 // times that a box may grow near its end: an endless feed ends here
const SLOW_FEED_ROUNDS = 3 // the same, once half of the time is gone
const INNER_BOXES = 8

const { checkVisibility, scrollIntoView, scrollTo: scrollBoxTo } = Element.prototype

const scrolling = {
  listeners: new WeakSet(), // the targets of scroll listeners
  anyListener: false,
  capturing: false, // some listener gets the scroll events of other elements
  observed: new WeakSet(), // the targets of intersection observers
  anyObserved: false,
  observerDelay: 0, // real ms that the slowest observer asks for between two reports
  hidesLeaving: null, // while scrolling, says whether an element that leaves the view has that hidden from its observers
  began: Infinity, // the place in the journal
  keptFrom: new Map(), // by node, the place in the journal from which its changes only hide it again

  noteListener (target, capture) {
    this.listeners.add(target ?? self)
    this.anyListener = true
    this.capturing ||= capture
  },

  install () {
    const { set } = getOwnPropertyDescriptor(HTMLElement.prototype, 'onscroll')
    defineProperty(HTMLElement.prototype, 'onscroll', {
      set (handler) {
        scrolling.noteListener(this, false)
        apply(set, this, [handler])
      }
    })
    after(ResizeObserver.prototype, 'observe', () => pace.wantFrame())
    after(IntersectionObserver.prototype, 'observe', (_, observer, [target]) => {
      this.observerDelay = Math.max(this.observerDelay, Math.min(observer.delay ?? 0, 2 * SCROLL_PAUSE))
      this.observed.add(target)
      this.anyObserved = true
      pace.wantFrame()
    })
    self.IntersectionObserver = IntersectionObserver.prototype.constructor = new Proxy(IntersectionObserver, {
      construct: (type, [callback, ...rest], target) => construct(type, [typeof callback === 'function' ? this.withoutLeaving(callback) : callback, ...rest], target)
    })
  },

  // withoutLeaving keeps an observer from being told that what the reader has passed is out of view again.
  withoutLeaving (callback) {
    const shares = new WeakMap()
    return (all, observer) => {
      const entries = []
      for (const entry of all) {
        const share = entry.isIntersecting ? 1 + entry.intersectionRatio : 0
        if (!(share < shares.get(entry.target) && this.hidesLeaving?.(entry))) entries.push(entry)
        shares.set(entry.target, share)
      }
      if (entries.length > 0) apply(callback, observer, [entries, observer])
    }
  },

  // plan returns the boxes whose scrolling something may notice, with the page itself last.
  plan () {
    const lazy = Boolean(document.querySelector('[loading="lazy" i], [onscroll]'))
    const inner = new List()
    // search returns whether anything in an element waits to come into view.
    const search = element => {
      let awaited = false
      for (const child of shownChildren(element)) if (child instanceof Element) awaited = search(child) || awaited
      const watched = awaited || this.listeners.has(element) || element.hasAttribute('onscroll')
      if ((watched || this.capturing) && element !== document.scrollingElement) {
        if (element.scrollHeight > element.clientHeight + 1 && /auto|scroll/.test(getComputedStyle(element).overflowY)) inner.push({ box: element })
        else if (watched && element.scrollWidth > element.clientWidth + 1 && /auto|scroll/.test(getComputedStyle(element).overflowX)) inner.push({ box: element, sideways: true })
      }
      return awaited || this.observed.has(element) || (element.loading === 'lazy' && !element.complete)
    }
    if (document.body && (lazy || this.anyObserved || this.anyListener)) search(document.body)
    const boxes = inner.sort((a, b) => b.box.clientHeight * b.box.clientWidth - a.box.clientHeight * a.box.clientWidth).slice(0, INNER_BOXES)

    // A loop that is still running may be looking at the position.
    const noticed = PATIENT || lazy || this.anyObserved || clock.timers.length > 0 ||
      this.listeners.has(self) || this.listeners.has(document) || self.onscroll || document.onscroll
    const page = document.scrollingElement
    if (noticed && page?.scrollHeight > page?.clientHeight + 1) boxes.push({ box: page })
    return boxes
  },

  async all () {
    const boxes = this.plan()
    if (boxes.length === 0) return
    arrival.scrolled = true
    this.began = journal.length
    const home = { top: document.scrollingElement?.scrollTop, left: document.scrollingElement?.scrollLeft, behavior: 'instant' }
    for (const { box, sideways } of boxes) {
      const inner = box !== document.scrollingElement
      if (inner) apply(scrollIntoView, box, [{ block: 'nearest', behavior: 'instant' }])
      await this.throughBox(box, sideways, inner && boxes.length > 1 ? 0.5 / boxes.length : 1)
      if (inner && document.scrollingElement) apply(scrollBoxTo, document.scrollingElement, [home])
    }
  },

  // throughBox scrolls a box to its end and back, in at most the given share of the time that is left.
  async throughBox (box, sideways, share) {
    const view = sideways ? box.clientWidth : box.clientHeight
    const end = () => sideways ? box.scrollWidth - box.clientWidth : box.scrollHeight - box.clientHeight
    const direction = sideways && getComputedStyle(box).direction === 'rtl' ? -1 : 1
    const stop = async (at, share) => {
      apply(scrollBoxTo, box, [{ [sideways ? 'left' : 'top']: at * direction, behavior: 'instant' }])
      if (this.observerDelay > 0) work.hold(this.observerDelay + 2 * FRAME)
      await pace.frame()
      await pace.passUntilQuiet({ still: SCROLL_PAUSE, longest: 3 * SCROLL_PAUSE, share })
    }
    const start = Math.abs(sideways ? box.scrollLeft : box.scrollTop)
    const firstEnd = end()
    const stride = Math.max(view / 2, firstEnd / MAX_STOPS, 100)
    const halfTime = pace.left() / 2
    const changes = new ScrollChanges(box)

    // What new content pushes out of view below is still reported: a feed waits for that to load more.
    this.hidesLeaving = entry => sideways || entry.boundingClientRect.top < innerHeight / 2
    for (let at = 0, grown = 0, stops = 0, done = false; !done;) {
      const before = end()
      const feedIsDone = () => grown >= FEED_ROUNDS || (grown >= SLOW_FEED_ROUNDS && pace.left() < halfTime)
      const more = () => at < end() && !feedIsDone() && stops < 2 * MAX_STOPS
      if (more()) {
        at = Math.min(at + stride, before)
        stops++
        await stop(at, share / (4 + 2 * (before - at) / stride))
        changes.look()
      } else {
        await pace.passUntilQuiet({ still: QUIET_PERIOD, longest: 3 * QUIET_PERIOD, share: 0.7 * share })
        done = !more()
      }
      if (end() > before && at + 2 * view >= firstEnd) grown++
    }
    if (!sideways) changes.keep(this.keptFrom)
    this.hidesLeaving = () => true
    await stop(start, share / 2)
  },

  // includes reports whether a change only came of the reader's position.
  includes (record, place) {
    return place >= this.began && (place >= this.keptFrom.get(record.target) || describesPage(record))
  }
}

// describesPage reports whether a change is to the title or to the tags that speak for the whole page.
function describesPage ({ type, target, addedNodes, removedNodes }) {
  const describes = node => node?.matches?.('title, meta, link[rel~="canonical" i], link[rel~="alternate" i]') && node instanceof HTMLElement
  return describes(target) || describes(target.parentNode) || (type === 'childList' && List.from([...addedNodes, ...removedNodes]).every(describes))
}

// ScrollChanges follows the elements that change on the way down a box. Many are hidden
// again once the reader has passed them or gone back up, and are to stay as they were seen.
class ScrollChanges {
  changed = new Set()
  seen = new Map() // by element, the place in the journal when it was last shown in view
  read = journal.length

  constructor (box) { this.box = box }

  look () {
    const place = journal.length
    for (const element of new Set(journal.changes.slice(this.read).map(({ target }) => target))) {
      if (!(element instanceof Element)) continue
      this.changed.add(element)
      const { top, bottom } = rectOf(element)
      if (bottom < innerHeight / 4 || top > innerHeight) continue
      if (isShown(element)) this.seen.set(element, place)
      else this.seen.delete(element)
    }
    this.read = place
  }

  // keep is called at the end of the box. What lies at its top, or moves along with the reader, is left to go back.
  keep (keptFrom) {
    this.look()
    const top = this.box === document.scrollingElement ? 0 : rectOf(this.box).top
    for (const element of this.changed) {
      const rect = rectOf(element)
      const below = rect.top - top + this.box.scrollTop > this.box.clientHeight / 2
      const place = isShown(element) ? this.read : this.seen.get(element)
      if (place !== undefined && below && rect.width + rect.height > 0 && !this.isFixed(element)) keptFrom.set(element, place)
      else keptFrom.delete(element)
    }
  }

  isFixed (element) {
    for (; element && element !== this.box; element = element.parentElement) {
      if (/fixed|sticky/.test(getComputedStyle(element).position)) return true
    }
    return false
  }
}

const isShown = element => apply(checkVisibility, element, [{ opacityProperty: true, visibilityProperty: true }])
