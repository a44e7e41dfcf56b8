// Hooks that report to `work` what the network events alone do not show.

const LOCAL_PATIENCE = 5000 // ms for storage, decoding and compiling
const REPLY_PATIENCE = 1500 // ms for a socket to speak, or to answer
const BODY_PATIENCE = 250 // ms for a body to be read; while it still arrives the request holds the page
const BURST_GAP = 150 // ms in which one message may be followed by the next
const AWAITED_MESSAGES = 8 // for each socket; the rest are a live feed
const AWAITED_TASKS = 64 // for each worker
const AWAITED_POSTS = 2000

function holdPromises (owner, names, patience = LOCAL_PATIENCE) {
  for (const name of names) around(owner, name, (method, receiver, args) => work.holdFor(apply(method, receiver, args), patience))
}

function watchRequests () {
  const started = () => {
    work.requests++
    work.stir()
  }
  const { clone, arrayBuffer } = Response.prototype
  // Chrome does not report the end of a response that no one reads.
  async function drain (response) {
    await work.turn()
    if (!response.bodyUsed && !response.body?.locked && !/event-stream/.test(response.headers.get('content-type'))) {
      await apply(arrayBuffer, apply(clone, response, []), [])
    }
  }
  around(self, 'fetch', async (fetch, _, args) => {
    if (clock.stopped) return new NativePromise(() => {})
    started()
    try {
      const response = await apply(fetch, self, args)
      drain(response).catch(() => {})
      return response
    } catch (error) {
      if (clock.stopped) return new NativePromise(() => {})
      throw error
    } finally {
      work.stir()
    }
  })
  holdPromises(Response.prototype, ['text', 'json', 'arrayBuffer', 'bytes', 'blob', 'formData'], BODY_PATIENCE)
  after(XMLHttpRequest.prototype, 'send', (_, request) => {
    started()
    listen(request, 'loadend', () => work.stir())
  })
}

// A socket holds the page while it is likely to speak: when new, when it has
// just been sent something, and for a moment after each of its first messages.
function watchSockets () {
  const expecting = new WeakMap()
  function converse (socket, types) {
    let release = () => {}
    let left = AWAITED_MESSAGES
    const expect = patience => {
      const previous = release
      if (left-- > 0) release = work.hold(patience)
      previous()
    }
    let asked = false // whether the handler of this message sent something
    const heard = () => {
      asked = false
      expect(BURST_GAP)
    }
    expecting.set(socket, {
      heard,
      sent () {
        if (!asked) expect(REPLY_PATIENCE)
        asked = true
      }
    })
    expect(REPLY_PATIENCE)
    listen(socket, 'open', () => expect(REPLY_PATIENCE))
    for (const type of types) listen(socket, type, heard)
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
  afterNew('WebSocket', socket => converse(socket, ['message']))
  after(WebSocket.prototype, 'send', (_, socket) => expecting.get(socket)?.sent())
  afterNew('EventSource', source => {
    converse(source, ['message'])
    after(source, 'addEventListener', (_, __, [type]) => {
      if (type !== 'open' && type !== 'error') listen(source, type, expecting.get(source).heard)
    })
  })
  afterNew('SharedWorker', worker => converse(worker.port, ['message']))
}

function watchLocalWork () {
  onFirstUse(self, 'indexedDB', () => {
    for (const name of ['open', 'deleteDatabase']) {
      after(IDBFactory.prototype, name, request => work.holdUntil(request, ['success', 'error'], LOCAL_PATIENCE))
    }
    after(IDBDatabase.prototype, 'transaction', transaction => work.holdUntil(transaction, ['complete', 'abort'], LOCAL_PATIENCE))
    holdPromises(IDBFactory.prototype, ['databases'])
  })
  onFirstUse(self, 'caches', () => {
    holdPromises(CacheStorage.prototype, ['open', 'match', 'has', 'keys', 'delete'])
    holdPromises(Cache.prototype, ['match', 'matchAll', 'add', 'addAll', 'put', 'keys', 'delete'])
  })
  onFirstUse(self, 'cookieStore', store => holdPromises(store, ['get', 'getAll', 'set', 'delete']))
  onFirstUse(self, 'crypto', crypto => holdPromises(crypto.subtle,
    ['digest', 'encrypt', 'decrypt', 'sign', 'verify', 'importKey', 'exportKey', 'generateKey', 'deriveKey', 'deriveBits', 'wrapKey', 'unwrapKey']))
  onFirstUse(navigator, 'storage', storage => holdPromises(storage, ['estimate', 'persisted', 'getDirectory']))
  onFirstUse(navigator, 'permissions', permissions => holdPromises(permissions, ['query']))
  onFirstUse(navigator, 'userAgentData', data => holdPromises(Reflect.getPrototypeOf(data), ['getHighEntropyValues']))
  onFirstUse(navigator, 'locks', locks => holdPromises(locks, ['request'], BODY_PATIENCE))
  holdPromises(WebAssembly, ['compile', 'compileStreaming', 'instantiate', 'instantiateStreaming'])
  holdPromises(Blob.prototype, ['text', 'arrayBuffer', 'bytes'])
  holdPromises(self, ['createImageBitmap'])
  afterNew('FileReader', reader => {
    for (const name of ['readAsText', 'readAsDataURL', 'readAsArrayBuffer', 'readAsBinaryString']) {
      after(reader, name, () => work.holdUntil(reader, ['loadend'], LOCAL_PATIENCE))
    }
  })

  // Schedulers such as React's split their work over messages.
  let posts = 0
  const posted = () => posts++ < AWAITED_POSTS && work.stir()
  after(MessagePort.prototype, 'postMessage', posted)
  listen(self, 'message', posted)
}

// workers counts the dedicated workers made here, which the renderer then asks itself.
const workers = { made: 0, failed: 0, tasks: 0 }

function watchWorkers () {
  afterNew('Worker', worker => {
    let heard = 0
    let sent = 0
    workers.made++
    work.stir()
    listen(worker, 'error', () => workers.failed++, { once: true })
    listen(worker, 'message', () => heard++ < AWAITED_TASKS && work.stir())
    after(worker, 'postMessage', () => sent++ < AWAITED_TASKS && workers.tasks++)
  })
}

function watchAll () {
  installTimers()
  installFrames()
  installDate()
  watchRequests()
  watchSockets()
  watchLocalWork()
  watchWorkers()
}

let pollsSeen = 0

// step is the renderer's one question to a page or worker: is there work left?
// It may move the clock only if the renderer has seen no request since the last
// answer (`clear`), and nothing has happened here since either.
async function step ({ clear, activity, patient, polls }, findWork = () => false) {
  if (polls > pollsSeen && clock.lastRun) clock.lastRun.polls = true
  pollsSeen = polls

  let timer = clock.next(patient)
  if (timer && patient) {
    // Something is under way that no one waits for, and this timer may guard it.
    const started = realNow()
    await work.change(Math.min(20, timer.due - clock.now()))
    clock.waited += realNow() - started
  } else if (timer && clear && activity === work.activity) {
    const requests = work.requests
    do await clock.advance(timer)
    while ((timer = clock.next()) && clock.isRoutine(timer) && work.requests === requests)
  }
  await work.quiet()
  const idle = !clock.next(patient) && !(clear && await findWork())
  return { idle, activity: work.activity, workers: workers.made - workers.failed, tasks: workers.tasks }
}
