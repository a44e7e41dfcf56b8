// Helpers for wrapping the browser's methods, and `work`, which counts what a page or
// worker has begun and not finished.

// Taken before the page, or a library such as zone.js, can replace them or
// declare its own under the same names.
const self = globalThis
const { Array, Element, Map, Math, Node, Object, Proxy, Reflect, Set, String, WeakMap, history, navigator } = self
const reportError = self.reportError.bind(self)
const { apply, construct, defineProperty, getOwnPropertyDescriptor } = Reflect
const NativePromise = Promise
const nativeSetTimeout = setTimeout.bind(self)
const nativeClearTimeout = clearTimeout.bind(self)
const realNow = performance.now.bind(performance)
const postTask = scheduler.postTask.bind(scheduler)
const nativeListen = EventTarget.prototype.addEventListener

// List is an array that keeps the standard methods, which older libraries redefine.
class List extends Array {}
for (const key of Reflect.ownKeys(Array.prototype)) {
  if (key !== 'constructor' && key !== 'length') defineProperty(List.prototype, key, getOwnPropertyDescriptor(Array.prototype, key))
}
List.from = Array.from

const listen = (target, type, listener, options) => apply(nativeListen, target, [type, listener, options])

// around replaces a method. The wrapper gets the original, the receiver and the arguments.
function around (owner, name, wrapper) {
  if (typeof owner?.[name] === 'function') owner[name] = new Proxy(owner[name], { apply: wrapper })
}

// after lets a hook see the result of each call of a method.
function after (owner, name, hook) {
  around(owner, name, (method, receiver, args) => {
    const result = apply(method, receiver, args)
    hook(result, receiver, args)
    return result
  })
}

// afterNew lets a hook see each instance of a global class.
function afterNew (name, hook) {
  if (!self[name]) return
  self[name] = new Proxy(self[name], {
    construct (type, args, target) {
      const made = construct(type, args, target)
      hook(made, args)
      return made
    }
  })
  self[name].prototype.constructor = self[name]
}

// onFirstUse runs a hook when a getter is first read. Merely naming a DOM class
// makes the browser build it, so rare ones are hooked only once they are wanted.
function onFirstUse (object, name, hook) {
  while (object && !getOwnPropertyDescriptor(object, name)) object = Reflect.getPrototypeOf(object)
  const original = object && getOwnPropertyDescriptor(object, name)
  if (!original?.get) return
  let used = false
  defineProperty(object, name, {
    ...original,
    get () {
      const value = apply(original.get, this, [])
      if (!used) {
        used = true
        hook(value)
      }
      return value
    }
  })
}

const work = {
  activity: 0, // grows whenever something happens that may lead to more
  requesters: new Set(), // the series of each timer that has made a request (see clock.js)
  answeredAt: -Infinity, // when, by the page's clock, a request or a socket last brought something
  holds: 0,
  waiters: new List(),

  noteActivity () {
    this.activity++
    this.wake()
  },

  wake () {
    for (const resume of this.waiters.splice(0)) resume()
  },

  // nextActivity resolves at the next activity, or after the given time.
  nextActivity (timeout) {
    return new NativePromise(resolve => {
      const timer = nativeSetTimeout(resolve, timeout)
      this.waiters.push(() => {
        nativeClearTimeout(timer)
        resolve()
      })
    })
  },

  // hold keeps the page from settling until the function it returns is called,
  // or until the timeout, because some work never ends.
  hold (timeout) {
    let held = true
    const release = () => {
      if (!held) return
      held = false
      nativeClearTimeout(timer)
      this.holds--
      this.noteActivity()
    }
    const timer = nativeSetTimeout(release, timeout)
    this.holds++
    this.activity++
    return release
  },

  holdUntil (target, events, timeout) {
    const release = this.hold(timeout)
    for (const type of events) listen(target, type, release)
    return release
  },

  async holdFor (promise, timeout) {
    const release = this.hold(timeout)
    try {
      return await promise
    } finally {
      release()
    }
  },

  // runReadyTasks resolves once the tasks that are ready have run. A background task
  // yields to all others, so the timer covers a page that is never idle.
  runReadyTasks () {
    return new NativePromise(resolve => {
      const timer = nativeSetTimeout(resolve, 50)
      postTask(() => {
        nativeClearTimeout(timer)
        resolve()
      }, { priority: 'background' })
    })
  },

  // untilQuiet resolves when nothing holds the page, and its tasks have run twice with no activity.
  async untilQuiet () {
    for (let quietRounds = 0; quietRounds < 2;) {
      const before = this.activity
      await (this.holds > 0 ? this.nextActivity(1000) : this.runReadyTasks())
      quietRounds = this.holds === 0 && this.activity === before ? quietRounds + 1 : 0
    }
  }
}
