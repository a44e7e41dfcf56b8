// Timers, frames and idle callbacks on one clock that can be moved forward.
// Left alone it runs in real time. Date and performance.now follow it.

const HORIZON = 5000 // ms that the clock may gain in all; a longer timer never runs early
const SLOWEST_INTERVAL = 1000 // ms; slower ones are carousels and refreshers, and get one early run
const ROUTINE_AFTER = 3 // runs of the same callback that make it a routine
const ROUTINE_RUNS = 64 // routine runs that are always granted...
const ROUTINE_TIME = 150 // ...and the ms that may be spent on more
const FRAME = 16 // ms
const SMOOTH_FRAMES = 60 // after these, frames come as on a slow device
const SLOW_FRAME = 200 // ms
const MAX_HABITS = 1000

const functionText = Function.prototype.toString

const clock = {
  gained: 0,
  waited: 0, // for timers that could not be run early; it counts towards the horizon
  timers: new List(), // by due time, then by age
  byID: new Map(),
  lastID: 0,
  habits: new Map(), // by callback text and delay: timers that are set again and again
  lastRun: null, // the habit of the latest timer
  routineRuns: 0,
  routineTime: 0,
  alarm: 0,
  stopped: false,

  now () { return realNow() + this.gained },

  set (callback, delay, { repeats = false, name = apply(functionText, callback, []).slice(0, 200) } = {}) {
    const key = `${delay} ${name}`
    const habit = this.habits.get(key) ?? { runs: 0, polls: false }
    if (this.habits.size < MAX_HABITS) this.habits.set(key, habit)
    const timer = { id: ++this.lastID, callback, delay, repeats, habit }
    this.byID.set(timer.id, timer)
    this.schedule(timer)
    return timer.id
  },

  schedule (timer) {
    // Like a browser, slow down a loop of immediate timers.
    timer.due = this.now() + (timer.habit.runs > 100 ? Math.max(timer.delay, 4) : timer.delay)
    const at = this.timers.findLastIndex(other => other.due <= timer.due) + 1
    this.timers.splice(at, 0, timer)
    if (at === 0) this.arm()
  },

  clear (id) {
    const timer = this.byID.get(Number(id))
    if (!timer) return
    this.byID.delete(timer.id)
    const at = this.timers.indexOf(timer)
    if (at >= 0) this.timers.splice(at, 1)
  },

  // Each timer gets a task of its own, so that its promises settle before the next.
  arm () {
    const alarm = ++this.alarm
    const ring = () => alarm === this.alarm && this.ring()
    if (this.timers.length === 0 || this.stopped) return
    postTask(ring, { delay: Math.max(0, Math.ceil(this.timers[0].due - this.now())) })
  },

  ring () {
    const timer = this.timers[0]?.due <= this.now() && !this.stopped ? this.timers.shift() : null
    if (timer) {
      this.lastRun = timer.habit
      if (timer.habit.runs++ < ROUTINE_AFTER) work.stir()
      else work.wake()
      try {
        timer.callback()
      } catch (error) {
        reportError(error)
      }
      // Only now: RxJS, for one, makes a single delay out of an interval that it clears.
      timer.isCarousel = timer.repeats && timer.delay > SLOWEST_INTERVAL
      if (timer.repeats && this.byID.has(timer.id)) this.schedule(timer)
      else this.byID.delete(timer.id)
    }
    this.arm()
  },

  isRoutine: timer => timer.habit.runs >= ROUTINE_AFTER,

  // next returns the first timer that the page should be kept for. Routines are
  // not worth waiting for in real time.
  next (inRealTime = false) {
    const now = this.now()
    const spent = this.routineRuns > ROUTINE_RUNS && this.routineTime > ROUTINE_TIME
    return this.timers.find(timer => {
      if (timer.delay >= HORIZON || timer.habit.polls || timer.isCarousel) return false
      const gained = this.gained + this.waited + Math.max(0, timer.due - now)
      if (this.isRoutine(timer)) return !spent && !inRealTime && gained < HORIZON
      // A ticking clock may have used the horizon up before the content's own short timers are set.
      return gained < (timer.delay <= SLOWEST_INTERVAL ? 2 * HORIZON : HORIZON)
    })
  },

  // advance moves the clock towards a timer, and resolves when the first that is due has run.
  async advance (timer) {
    const started = realNow()
    const routine = this.isRoutine(timer)
    // A timer that lies between may start a request, which this one may guard.
    const first = this.timers.find(other => other === timer || !other.habit.polls)
    this.gained += Math.max(0, first.due - this.now() + 0.01)
    this.arm()
    await work.turn()
    await work.quiet()
    if (routine) {
      this.routineRuns++
      this.routineTime += realNow() - started
    }
  }
}

function installTimers () {
  const timer = repeats => (_, __, [handler, delay, ...args]) => {
    const isCode = typeof handler !== 'function'
    const callback = isCode ? () => (0, eval)(String(handler)) : () => apply(handler, self, args)
    const name = isCode ? String(handler) : apply(functionText, handler, [])
    return clock.set(callback, Math.max(delay | 0, repeats ? 1 : 0), { repeats, name: name.slice(0, 200) })
  }
  around(self, 'setTimeout', timer(false))
  around(self, 'setInterval', timer(true))
  for (const name of ['clearTimeout', 'clearInterval', 'cancelIdleCallback']) around(self, name, (_, __, [id]) => clock.clear(id))

  around(self, 'requestIdleCallback', (_, __, [callback]) => clock.set(() => {
    const deadline = realNow() + 50
    callback({ didTimeout: false, timeRemaining: () => Math.max(0, deadline - realNow()) })
  }, 1, { name: apply(functionText, callback, []).slice(0, 200) }))

  around(scheduler, 'postTask', (post, receiver, [callback, options]) => {
    const run = () => work.holdFor(apply(post, receiver, [callback, { ...options, delay: 0 }]), 1000)
    return options?.delay > 0 ? new NativePromise(resolve => clock.set(() => resolve(run()), options.delay)) : run()
  })
}

function installFrames () {
  const waiting = new Map()
  let frames = 0
  let planned = false
  function frame () {
    const time = clock.now()
    planned = false
    frames++
    for (const [id, callback] of [...waiting]) {
      try {
        if (waiting.delete(id)) callback(time)
      } catch (error) {
        reportError(error)
      }
    }
  }
  around(self, 'requestAnimationFrame', (_, __, [callback]) => {
    const name = apply(functionText, callback, []).slice(0, 200)
    if (!planned) clock.set(frame, frames < SMOOTH_FRAMES ? FRAME : SLOW_FRAME, { name })
    planned = true
    waiting.set(++clock.lastID, callback)
    return clock.lastID
  })
  around(self, 'cancelAnimationFrame', (_, __, [id]) => { waiting.delete(id) })
}

function installDate () {
  const NativeDate = Date
  const nativeNow = Date.now
  const now = () => nativeNow() + Math.ceil(clock.gained)
  around(NativeDate, 'now', now)
  around(Reflect.getPrototypeOf(performance), 'now', () => clock.now())
  self.Date = NativeDate.prototype.constructor = new Proxy(NativeDate, {
    construct: (type, args, target) => construct(type, args.length ? args : [now()], target),
    apply: () => new NativeDate(now()).toString()
  })
}
