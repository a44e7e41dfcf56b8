// Hooks that report to `work` what the network events alone do not show.

const LOCAL_TIMEOUT = 5000 // ms for storage, decoding and compiling
const REPLY_TIMEOUT = 1500 // ms for a socket's first message, or its reply
const BODY_TIMEOUT = 250 // ms for a body to be read; while it still arrives the request holds the page
const BURST_GAP = 150 // ms in which one message may be followed by the next
const AWAITED_MESSAGES = 8 // for each socket; the rest are a live feed
const AWAITED_TASKS = 64 // for each worker
const AWAITED_POSTS = 2000

// What the browser answers from another thread or process: members of navigator, and methods by class.
const SERVICES = ['clipboard', 'credentials', 'gpu', 'keyboard', 'mediaCapabilities', 'mediaDevices', 'permissions',
  'serviceWorker', 'storage', 'storageBuckets', 'userAgentData', 'wakeLock', 'xr']
const SLOW_METHODS = {
  AudioContext: ['decodeAudioData'],
  FontFace: ['load'],
  ImageDecoder: ['decode'],
  OfflineAudioContext: ['decodeAudioData', 'startRendering'],
  OffscreenCanvas: ['convertToBlob'],
  PaymentRequest: ['canMakePayment'],
  RTCPeerConnection: ['createOffer', 'setLocalDescription']
}

function holdPromises (owner, names, timeout = LOCAL_TIMEOUT) {
  for (const name of names) around(owner, name, (method, receiver, args) => work.holdFor(apply(method, receiver, args), timeout))
}

// holdService does the same for each method of an object that returns a promise.
function holdService (service, timeout = LOCAL_TIMEOUT) {
  const methods = service && Reflect.getPrototypeOf(service)
  for (const name of methods ? Object.keys(methods) : []) {
    if (typeof getOwnPropertyDescriptor(methods, name).value !== 'function') continue
    around(methods, name, (method, receiver, args) => {
      const result = apply(method, receiver, args)
      return result instanceof NativePromise ? work.holdFor(result, timeout) : result
    })
  }
}

// holdCallbacks is for methods that answer by calling one of their arguments.
function holdCallbacks (owner, names) {
  for (const name of names) {
    around(owner, name, (method, receiver, args) => {
      let release
      const releasing = callback => (...results) => {
        release()
        return callback(...results)
      }
      const result = apply(method, receiver, List.from(args, arg => typeof arg === 'function' ? releasing(arg) : arg))
      release = work.hold(REPLY_TIMEOUT)
      return result
    })
  }
}

function answered () {
  clock.lastRun = null
  work.answeredAt = clock.now()
  work.noteActivity()
}

function watchRequests (global) {
  const started = () => {
    if (clock.lastRun) work.requesters.add(clock.lastRun)
    work.noteActivity()
  }
  const { clone, arrayBuffer } = global.Response.prototype
  // Chrome does not report the end of a response that no one reads.
  async function drain (response) {
    await work.runReadyTasks()
    if (!response.bodyUsed && !response.body?.locked && !/event-stream/.test(response.headers.get('content-type'))) {
      await apply(arrayBuffer, apply(clone, response, []), [])
    }
  }
  around(global, 'fetch', async (fetch, receiver, args) => {
    if (clock.stopped) return new NativePromise(() => {})
    started()
    try {
      const response = await apply(fetch, receiver?.self ?? global, args)
      drain(response).catch(() => {})
      return response
    } catch (error) {
      if (clock.stopped) return new NativePromise(() => {})
      throw error
    } finally {
      answered()
    }
  })
  const readBody = (read, response) => work.holdFor(apply(read, response, []), BODY_TIMEOUT).finally(answered)
  for (const name of ['text', 'arrayBuffer', 'bytes', 'blob', 'formData']) around(global.Response.prototype, name, readBody)
  // A page may catch this and say nothing, and then no other sign shows that its API gave a challenge page.
  const logError = console.error.bind(console)
  around(global.Response.prototype, 'json', (read, response) => readBody(read, response).catch(error => {
    if (error.name === 'SyntaxError' && /html/.test(response.headers.get('content-type'))) logError(`${response.url} answered with HTML where JSON was due`)
    throw error
  }))
  after(global.XMLHttpRequest.prototype, 'send', (_, request) => {
    started()
    listen(request, 'readystatechange', answered)
  })
}

// A socket holds the page while it is likely to get a message: when new, when it has
// just been sent something, and for a moment after each of its first messages.
function watchSockets () {
  const expecting = new WeakMap()
  function watchSocket (socket, types) {
    let release = () => {}
    let left = AWAITED_MESSAGES
    const expect = timeout => {
      const previous = release
      if (left-- > 0) release = work.hold(timeout)
      previous()
    }
    let asked = false // whether the handler of this message sent something
    const received = () => {
      asked = false
      work.answeredAt = clock.now()
      expect(BURST_GAP)
    }
    expecting.set(socket, {
      received,
      sent () {
        if (!asked) expect(REPLY_TIMEOUT)
        asked = true
      }
    })
    expect(REPLY_TIMEOUT)
    listen(socket, 'open', () => expect(REPLY_TIMEOUT))
    for (const type of types) listen(socket, type, received)
    for (const type of ['error', 'close']) {
      listen(socket, type, () => {
        left = 0
        release()
      })
    }
    around(socket, 'close', (close, receiver, args) => {
      left = 0
      release()
      return apply(close, receiver, args)
    })
  }
  afterNew('WebSocket', socket => watchSocket(socket, ['message']))
  after(WebSocket.prototype, 'send', (_, socket) => expecting.get(socket)?.sent())
  afterNew('EventSource', source => {
    watchSocket(source, ['message'])
    after(source, 'addEventListener', (_, __, [type]) => {
      if (type !== 'open' && type !== 'error') listen(source, type, expecting.get(source).received)
    })
  })
  afterNew('SharedWorker', worker => watchSocket(worker.port, ['message']))
}

function watchLocalWork () {
  onFirstUse(self, 'indexedDB', () => {
    for (const name of ['open', 'deleteDatabase']) {
      after(IDBFactory.prototype, name, request => work.holdUntil(request, ['success', 'error'], LOCAL_TIMEOUT))
    }
    after(IDBDatabase.prototype, 'transaction', transaction => work.holdUntil(transaction, ['complete', 'abort'], LOCAL_TIMEOUT))
    holdPromises(IDBFactory.prototype, ['databases'])
  })
  onFirstUse(self, 'caches', () => {
    holdPromises(CacheStorage.prototype, ['open', 'match', 'has', 'keys', 'delete'])
    holdPromises(Cache.prototype, ['match', 'matchAll', 'add', 'addAll', 'put', 'keys', 'delete'])
  })
  onFirstUse(self, 'cookieStore', holdService)
  onFirstUse(self, 'crypto', crypto => holdService(crypto.subtle))
  for (const name of SERVICES) onFirstUse(navigator, name, service => holdService(service, REPLY_TIMEOUT)) // some wait for a user
  onFirstUse(navigator, 'locks', locks => holdService(locks, BODY_TIMEOUT)) // a lock may be kept for good
  onFirstUse(navigator, 'geolocation', place => holdCallbacks(place, ['getCurrentPosition', 'watchPosition']))
  onFirstUse(navigator, 'storage', () => {
    holdPromises(FileSystemDirectoryHandle.prototype, ['getFileHandle', 'getDirectoryHandle', 'removeEntry'])
    holdPromises(FileSystemFileHandle.prototype, ['getFile', 'createWritable'])
    holdPromises(FileSystemWritableFileStream.prototype, ['write', 'close'])
  })
  holdPromises(navigator, ['getBattery', 'getInstalledRelatedApps', 'requestMediaKeySystemAccess'])
  for (const [type, names] of Object.entries(SLOW_METHODS)) holdPromises(self[type]?.prototype, names)
  after(Blob.prototype, 'stream', () => work.hold(BODY_TIMEOUT))
  after(Atomics, 'waitAsync', ({ async, value }) => async && work.holdFor(value, REPLY_TIMEOUT))
  let broadcasts = 0
  afterNew('BroadcastChannel', channel => after(channel, 'postMessage', () => broadcasts++ < AWAITED_MESSAGES && work.hold(BURST_GAP)))
  holdPromises(WebAssembly, ['compile', 'compileStreaming', 'instantiate', 'instantiateStreaming'])
  holdPromises(Blob.prototype, ['text', 'arrayBuffer', 'bytes'])
  holdPromises(self, ['createImageBitmap'])
  afterNew('FileReader', reader => {
    for (const name of ['readAsText', 'readAsDataURL', 'readAsArrayBuffer', 'readAsBinaryString']) {
      after(reader, name, () => work.holdUntil(reader, ['loadend'], LOCAL_TIMEOUT))
    }
  })

  // Schedulers such as React's split their work over messages.
  let posts = 0
  const posted = () => posts++ < AWAITED_POSTS && work.noteActivity()
  after(MessagePort.prototype, 'postMessage', posted)
  listen(self, 'message', posted)
}

// watchDocument adds what only a page has.
function watchDocument () {
  holdPromises(HTMLImageElement.prototype, ['decode'])
  holdCallbacks(HTMLCanvasElement.prototype, ['toBlob'])
  holdPromises(document, ['hasStorageAccess', 'requestStorageAccess'])
  onFirstUse(document, 'fonts', fonts => {
    holdPromises(fonts, ['load'])
    work.holdFor(fonts.ready, REPLY_TIMEOUT)
    listen(fonts, 'loading', () => work.holdFor(fonts.ready, REPLY_TIMEOUT))
  })
  holdPromises(self.Notification, ['requestPermission'])
  after(document, 'startViewTransition', transition => work.holdFor(transition.updateCallbackDone, 1000).catch(() => {}))
  listen(document, 'readystatechange', () => work.noteActivity())
  // A video's request stays open while it plays, so the network does not show when it is ready.
  listen(document, 'loadstart', ({ target }) => {
    if (target.preload === 'none' && !target.autoplay) return
    const release = work.hold(REPLY_TIMEOUT)
    for (const type of ['canplay', 'error', 'abort', 'emptied']) listen(target, type, release, true)
  }, true)
}

// workers counts the dedicated workers made here, which the renderer then asks itself.
const workers = {
  made: 0,
  failed: 0,
  tasks: 0,
  report () { return { workers: this.made - this.failed, tasks: this.tasks } }
}

function watchWorkers () {
  afterNew('Worker', worker => {
    let received = 0
    let sent = 0
    workers.made++
    work.noteActivity()
    listen(worker, 'error', () => workers.failed++, { once: true })
    listen(worker, 'message', () => received++ < AWAITED_TASKS && work.noteActivity())
    after(worker, 'postMessage', () => sent++ < AWAITED_TASKS && workers.tasks++)
  })
}

function watchAll () {
  watchRequests(self)
  watchSockets()
  watchLocalWork()
  watchWorkers()
}
