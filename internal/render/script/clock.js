// Timers, frames and idle callbacks on one clock that can be moved forward.
// Left alone it runs in real time. Date and performance.now follow it.
//
// Timers with the same callback text and delay form a series, so that a loop of
// setTimeout is treated like a setInterval. A series that has run a few times is
// a routine, and its runs no longer count as activity.

const QUIET_PERIOD = 5000 // ms with no new work after which a page is done; a timer this long never runs early
const ROUTINE_AFTER = 3 // runs of the same callback that make it a routine
const FRAME = 16 // ms
const MAX_SERIES = 1000

const functionText = Function.prototype.toString
const nameOfCallback = callback => apply(functionText, callback, []).slice(0, 200)

const clock = {
  skipped: 0, // ms that the clock is ahead of real time
  timers: new List(), // by due time, then by age
  parked: new Set(), // timers that a jump does not bring nearer: long ones, and those of endless polls
  byID: new Map(),
  lastID: 1e9, // clear of the browser's own ids
  allSeries: new Map(), // by delay and callback text
  lastRun: null, // the series of the latest timer
  leastDelay: 4, // ms between two runs of a routine that has run often
  pollsParked: false,
  frameTime: 0, // of the frame whose callback is running, if one is
  lastPost: 0, // counts the tasks posted by postNext; all but the latest do nothing
  stopped: false,

  // keepsParked says whether parked timers must wait although their real time has come.
  keepsParked: () => false,

  now () { return realNow() + this.skipped },

  set (callback, delay, { repeats = false, name = nameOfCallback(callback) } = {}) {
    const key = `${delay} ${name}`
    const series = this.allSeries.get(key) ?? { runs: 0, polls: false }
    if (this.allSeries.size < MAX_SERIES) this.allSeries.set(key, series)
    const timer = { id: ++this.lastID, callback, delay, repeats, series }
    this.byID.set(timer.id, timer)
    this.schedule(timer)
    return timer.id
  },

  schedule (timer) {
    // Like a browser, slow down a loop of immediate timers.
    timer.due = this.now() + (timer.series.runs > 100 ? Math.max(timer.delay, this.leastDelay) : timer.delay)
    if (timer.delay >= QUIET_PERIOD || (timer.series.polls && this.pollsParked)) this.park(timer)
    else this.enqueue(timer)
  },

  enqueue (timer) {
    const at = this.timers.findLastIndex(other => other.due <= timer.due) + 1
    this.timers.splice(at, 0, timer)
    if (at === 0) this.postNext()
  },

  park (timer) {
    const wake = () => {
      if (this.keepsParked()) {
        timer.wakeUp = nativeSetTimeout(wake, 100)
      } else {
        timer.due = this.now()
        this.unpark(other => other === timer)
      }
    }
    this.parked.add(timer)
    timer.wakeUp = nativeSetTimeout(wake, timer.delay)
  },

  // unpark puts the chosen timers back among those that a jump brings nearer.
  unpark (chosen) {
    for (const timer of List.from(this.parked).filter(chosen)) {
      nativeClearTimeout(timer.wakeUp)
      this.parked.delete(timer)
      this.enqueue(timer)
    }
  },

  // parkPolls stops the timers that poll from running early, or lets them again.
  parkPolls (parked) {
    this.pollsParked = parked
    if (!parked) return this.unpark(timer => timer.delay < QUIET_PERIOD)
    for (const timer of this.timers.filter(timer => timer.series.polls)) {
      this.timers.splice(this.timers.indexOf(timer), 1)
      this.park(timer)
    }
  },

  clear (id) {
    const timer = this.byID.get(Number(id))
    if (!timer) return false
    this.byID.delete(timer.id)
    if (this.parked.delete(timer)) nativeClearTimeout(timer.wakeUp)
    const at = this.timers.indexOf(timer)
    if (at >= 0) this.timers.splice(at, 1)
    return true
  },

  // postNext posts a task for the first timer. Each timer gets a task of its own, so
  // that its promises settle before the next.
  postNext () {
    const post = ++this.lastPost
    const run = () => post === this.lastPost && this.runNext()
    if (this.timers.length === 0 || this.stopped) return
    postTask(run, { delay: Math.max(0, Math.ceil(this.timers[0].due - this.now())) })
  },

  runNext () {
    const timer = this.timers[0]?.due <= this.now() && !this.stopped ? this.timers.shift() : null
    if (timer) {
      this.lastRun = timer.series
      if (timer.series.runs++ < ROUTINE_AFTER) work.noteActivity()
      else work.wake()
      runReporting(timer.callback)
      if (timer.repeats && this.byID.has(timer.id)) this.schedule(timer)
      else this.byID.delete(timer.id)
    }
    this.postNext()
  },

  isRoutine: timer => timer.series.runs >= ROUTINE_AFTER,

  jump (ms) {
    this.skipped += ms
    this.postNext()
  }
}

function runReporting (callback) {
  try {
    callback()
  } catch (error) {
    reportError(error)
  }
}

// installTimers moves a window's or a worker's timers to the clock. Those under
// the given delay are left to the browser.
function installTimers (global, least = 0) {
  const timer = repeats => (native, receiver, args) => {
    const [handler, delay, ...rest] = args
    if (Math.max(delay | 0, 0) < least) return apply(native, receiver, args)
    const isCode = typeof handler !== 'function'
    const owner = receiver?.window ?? global // scripts borrow a frame's functions, and then remove the frame
    const run = isCode ? () => owner.eval(String(handler)) : () => apply(handler, owner, rest)
    const name = isCode ? String(handler).slice(0, 200) : nameOfCallback(handler)
    const id = clock.set(() => owner.closed ? clock.clear(id) : run(), Math.max(delay | 0, repeats ? 1 : 0), { repeats, name })
    return id
  }
  around(global, 'setTimeout', timer(false))
  around(global, 'setInterval', timer(true))
  for (const name of ['clearTimeout', 'clearInterval', 'cancelIdleCallback']) {
    around(global, name, (native, receiver, args) => clock.clear(args[0]) ? undefined : apply(native, receiver, args))
  }
}

// installDelays does the same for the other ways to ask for something later.
function installDelays () {
  around(self, 'requestIdleCallback', (_, __, [callback]) => clock.set(() => {
    const deadline = realNow() + 50
    callback({ didTimeout: false, timeRemaining: () => Math.max(0, deadline - realNow()) })
  }, 1, { name: nameOfCallback(callback) }))

  around(scheduler, 'postTask', (post, receiver, [callback, options]) => {
    const run = () => work.holdFor(apply(post, receiver, [callback, { ...options, delay: 0 }]), 1000)
    return options?.delay > 0 ? new NativePromise(resolve => clock.set(() => resolve(run()), Number(options.delay))) : run()
  })

  around(AbortSignal, 'timeout', (_, __, [delay]) => {
    const controller = new AbortController()
    clock.set(() => controller.abort(new DOMException('signal timed out', 'TimeoutError')), Number(delay) || 0)
    return controller.signal
  })
}

function inFrame (callback, time) {
  clock.frameTime = time
  try {
    callback(time)
  } finally {
    clock.frameTime = 0
  }
}

function installFrames (global) {
  const waiting = new Map()
  const ahead = self.performance.timeOrigin - global.performance.timeOrigin
  let planned = false
  function frame () {
    const time = clock.now() + ahead
    clock.lastRun = null // all of a page's frame callbacks share this timer, so it never counts as a poll's
    planned = false
    for (const [id, callback] of List.from(waiting)) {
      if (waiting.delete(id)) runReporting(() => inFrame(callback, time))
    }
  }
  around(global, 'requestAnimationFrame', (_, __, [callback]) => {
    if (!planned) clock.set(frame, FRAME, { name: nameOfCallback(callback) })
    planned = true
    waiting.set(++clock.lastID, callback)
    return clock.lastID
  })
  around(global, 'cancelAnimationFrame', (_, __, [id]) => { waiting.delete(id) })
}

function installDate (global) {
  const NativeDate = global.Date
  const nativeNow = NativeDate.now
  const now = () => nativeNow() + Math.ceil(clock.skipped)
  around(NativeDate, 'now', now)
  around(Reflect.getPrototypeOf(global.performance), 'now', (native, receiver) => apply(native, receiver, []) + clock.skipped)
  global.Date = NativeDate.prototype.constructor = new Proxy(NativeDate, {
    construct: (type, args, target) => construct(type, args.length ? args : [now()], target),
    apply: () => new NativeDate(now()).toString()
  })
}

function installClock (global) {
  installTimers(global)
  installFrames(global)
  installDate(global)
}
