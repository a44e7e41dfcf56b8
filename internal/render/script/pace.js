// Letting the page's time pass: by jumps where that is safe, and otherwise by waiting.
// The renderer, which sees the network and the workers, paces this with its questions.

const PLAIN_TICKS = 8 // uneventful runs of a routine between two looks at the network
const STILL_ASKING = 500 // ms after a question in which the page is not waiting for the network
const LOOP_ALLOWANCE = 1000 // real ms that a page's loops may take before they run as on a slow device

const nativeFrame = requestAnimationFrame.bind(self)

const pace = {
  question: { polls: 0, news: 0 }, // the latest
  askedAt: -Infinity,
  reply: null, // settles the open question
  resume: null,
  failure: null,
  unchecked: 0, // timers that have run since the network was last found idle
  spent: 0, // real ms, on passing time
  spentOnTimers: 0, // of those
  framesWanted: false, // whether anything of the page's is called from a real frame
  frameDue: false,
  framedRevision: 0, // of the journal, at the last real frame

  // drive returns the function that takes the renderer's questions. The first starts the program.
  drive (program) {
    clock.holdsBack = () => realNow() - this.askedAt < STILL_ASKING && !arrival.waiting
    this.resume = () => program().catch(error => {
      this.failure = error
      this.reply.reject(error)
    })
    return question => new NativePromise((resolve, reject) => {
      if (this.failure) throw this.failure
      this.hear(question)
      this.reply = { resolve, reject }
      this.resume()
    })
  },

  hear (question) {
    if (question.news !== this.question.news) {
      journal.newsAt = clock.now()
      for (const habit of clock.habits.values()) habit.polls = false
      clock.parkPolls(false)
    } else if (question.polls !== this.question.polls) {
      for (const habit of work.requesters) habit.polls = true
    }
    work.requesters.clear()
    this.question = question
    this.askedAt = realNow()
  },

  // answer replies to the open question, and resolves at the next.
  answer (idle) {
    return new NativePromise(resolve => {
      this.resume = resolve
      this.reply.resolve({ idle, ...workers.report() })
    })
  },

  // left returns the real ms until render.timeout.
  left () { return this.question.left - (realNow() - this.askedAt) },

  // finishWork resolves once nothing is under way in the page, its workers or the network.
  async finishWork () {
    for (let activity = -1; activity !== work.activity || !this.question.clear;) {
      await work.quiet()
      activity = work.activity
      await this.answer(false)
    }
    this.unchecked = 0
  },

  // frame has the browser lay the page out, and call its observers and its scroll and animation listeners.
  async frame () {
    const started = realNow()
    animations.ended = false // the frame's own listeners may end more
    await work.holdFor(new NativePromise(resolve => nativeFrame(resolve)), 500)
    this.spent += realNow() - started
    this.frameDue = false
    this.framedRevision = journal.revision
    await this.finishWork()
  },

  wantFrame () { this.framesWanted = this.frameDue = true },

  // pass lets time go by up to the next thing that is due, or at most until the given time.
  async pass (until) {
    const polling = timer => timer.habit.polls
    clock.parkPolls(!this.question.watching && !arrival.waiting)
    if (PATIENT || clock.timers.some(polling) || (this.question.unsure && clock.timers.length > 0)) return this.wait(until)

    const started = realNow()
    const timer = clock.timers[0]
    const due = Math.min(until, timer?.due ?? Infinity, animations.nextEnd())
    if (animations.ended) return this.frame()
    // An import that a routine has started shows only on the network, and this timer may guard it.
    if (this.unchecked > 0 && (this.unchecked >= PLAIN_TICKS || due !== timer?.due || !clock.isRoutine(timer))) return this.finishWork()

    const gain = Math.max(0, due - clock.now()) + 0.01
    const { activity } = work
    const { newsAt } = journal
    animations.advance(gain)
    clock.jump(gain)
    arrival.timePassed()
    if (due !== timer?.due && !animations.ended) return
    await work.turn()
    this.unchecked++
    this.spent += realNow() - started
    this.spentOnTimers += realNow() - started
    if (this.spentOnTimers > LOOP_ALLOWANCE) clock.leastDelay = Math.min(250, 50 * this.spentOnTimers / LOOP_ALLOWANCE)
    if (activity !== work.activity || newsAt !== journal.newsAt) await this.finishWork()
  },

  async wait (until) {
    const started = realNow()
    await new NativePromise(resolve => nativeSetTimeout(resolve, Math.min(25, until - clock.now())))
    this.spent += realNow() - started
    await this.finishWork()
    arrival.timePassed()
  },

  // rest lets time pass until the page has had no news for `still` ms, or for
  // `longest` in all. It takes no more than the given share of the real time that is left.
  async rest ({ still, longest, share }) {
    const began = clock.now()
    const spentBefore = this.spent
    const whole = still >= HORIZON // a stop on the way down does not wait for polls and rotations
    let framedNews = journal.newsAt
    for (;;) {
      const now = clock.now()
      const polled = this.question.watching && clock.timers.some(timer => timer.habit.polls)
      const end = Math.max(began, journal.newsAt) + still
      const until = Math.min(began + longest, whole ? Math.max(end, rotations.judge(end), polled ? now + 25 : 0) : end)
      const spent = this.spent - spentBefore
      const hurried = spent >= share * (this.left() + spent)
      const done = now >= until || hurried || arrival.movedOn()
      const unframed = this.framesWanted && this.framedRevision !== journal.revision
      if (done) {
        // A rest that leaves half of the time to later ones can leave a doubtful case to them too.
        if (whole && (hurried || now >= began + longest)) rotations.guess(hurried && share > 0.5 ? TURNS - 1 : TURNS)
        const { newsAt } = journal
        if (unframed || this.frameDue || animations.ended) await this.frame()
        else if (this.unchecked > 0) await this.finishWork()
        if (newsAt === journal.newsAt || hurried || now >= began + longest) return
      } else if (this.frameDue || (unframed && framedNews !== journal.newsAt)) {
        framedNews = journal.newsAt
        await this.frame()
        await this.pass(Math.min(until, clock.now() + FRAME))
      } else {
        await this.pass(until)
      }
    }
  }
}
