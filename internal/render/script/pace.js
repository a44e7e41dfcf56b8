// Letting the page's time pass: by jumps where that is safe, and otherwise by waiting.
// Only the renderer sees the network and the workers. It calls `step` with a question that
// says what they are doing (see invoke.go), and the script runs on until it next answers.

const MAX_UNCHECKED = 8 // uneventful runs of a routine between two looks at the network
const QUESTION_GAP = 500 // ms; with no question for longer, the renderer is waiting for the network
const LOOP_ALLOWANCE = 1000 // real ms that a page's loops may take before they run as on a slow device

const nativeFrame = requestAnimationFrame.bind(self)

const pace = {
  question: { polls: 0, newWork: 0 }, // the latest
  askedAt: -Infinity,
  reply: null, // settles the open question
  resume: null,
  failure: null,
  unchecked: 0, // timers that have run since the network was last found idle
  spent: 0, // real ms, on passing time
  spentOnTimers: 0, // of those
  framesWanted: false, // whether anything of the page's is called from a real frame
  frameDue: false,
  revisionAtFrame: 0, // of the journal, at the last real frame

  // drive returns the function that takes the renderer's questions. The first starts the program.
  drive (program) {
    clock.keepsParked = () => realNow() - this.askedAt < QUESTION_GAP && !arrival.waiting
    this.resume = () => program().catch(error => {
      this.failure = error
      this.reply.reject(error)
    })
    return question => new NativePromise((resolve, reject) => {
      if (this.failure) throw this.failure
      this.receive(question)
      this.reply = { resolve, reject }
      this.resume()
    })
  },

  receive (question) {
    if (question.newWork !== this.question.newWork) {
      journal.newWorkAt = clock.now()
      for (const series of clock.allSeries.values()) series.polls = false
      clock.parkPolls(false)
    } else if (question.polls !== this.question.polls) {
      for (const series of work.requesters) series.polls = true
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
    for (let activity = -1; activity !== work.activity || !this.question.othersIdle;) {
      await work.untilQuiet()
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
    this.revisionAtFrame = journal.revision
    await this.finishWork()
  },

  wantFrame () { this.framesWanted = this.frameDue = true },

  // pass lets time go by up to the next thing that is due, or at most until the given time.
  async pass (until) {
    const polling = timer => timer.series.polls
    clock.parkPolls(!this.question.watchingPoll && !arrival.waiting)
    if (PATIENT || clock.timers.some(polling) || (this.question.mayBeAnswered && clock.timers.length > 0)) return this.waitInRealTime(until)

    const started = realNow()
    const timer = clock.timers[0]
    const due = Math.min(until, timer?.due ?? Infinity, animations.nextEnd())
    if (animations.ended) return this.frame()
    // An import that a routine has started shows only on the network, and this timer may be its timeout.
    if (this.unchecked > 0 && (this.unchecked >= MAX_UNCHECKED || due !== timer?.due || !clock.isRoutine(timer))) return this.finishWork()

    const step = Math.max(0, due - clock.now()) + 0.01
    const { activity } = work
    const { newWorkAt } = journal
    animations.advance(step)
    clock.jump(step)
    arrival.timePassed()
    if (due !== timer?.due && !animations.ended) return
    await work.runReadyTasks()
    this.unchecked++
    this.spent += realNow() - started
    this.spentOnTimers += realNow() - started
    if (this.spentOnTimers > LOOP_ALLOWANCE) clock.leastDelay = Math.min(250, 50 * this.spentOnTimers / LOOP_ALLOWANCE)
    if (activity !== work.activity || newWorkAt !== journal.newWorkAt) await this.finishWork()
  },

  // waitInRealTime lets a little time pass without a jump.
  async waitInRealTime (until) {
    const started = realNow()
    await new NativePromise(resolve => nativeSetTimeout(resolve, Math.min(25, until - clock.now())))
    this.spent += realNow() - started
    await this.finishWork()
    arrival.timePassed()
  },

  // passUntilQuiet lets time pass until the page has had no new work for `still` ms, or
  // for `longest` in all. It takes no more than the given share of the real time that is left.
  async passUntilQuiet ({ still, longest, share }) {
    const began = clock.now()
    const spentBefore = this.spent
    const isFullWait = still >= QUIET_PERIOD // a pause in scrolling does not wait for polls and rotations
    let newWorkAtFrame = journal.newWorkAt
    for (;;) {
      const now = clock.now()
      const polled = this.question.watchingPoll && clock.timers.some(timer => timer.series.polls)
      const end = Math.max(began, journal.newWorkAt) + still
      const until = Math.min(began + longest, isFullWait ? Math.max(end, rotations.confirmAfter(end), polled ? now + 25 : 0) : end)
      const spent = this.spent - spentBefore
      const outOfTime = spent >= share * (this.left() + spent)
      const done = now >= until || outOfTime || arrival.isReplaced()
      const changedSinceFrame = this.framesWanted && this.revisionAtFrame !== journal.revision
      if (done) {
        // Rotations that are not yet confirmed must be decided now. One turn fewer will do
        // only if this wait has used over half of the time, so that no later one can see more.
        if (isFullWait && (outOfTime || now >= began + longest)) rotations.confirmLikely(outOfTime && share > 0.5 ? TURNS - 1 : TURNS)
        const { newWorkAt } = journal
        if (changedSinceFrame || this.frameDue || animations.ended) await this.frame()
        else if (this.unchecked > 0) await this.finishWork()
        if (newWorkAt === journal.newWorkAt || outOfTime || now >= began + longest) return
      } else if (this.frameDue || (changedSinceFrame && newWorkAtFrame !== journal.newWorkAt)) {
        newWorkAtFrame = journal.newWorkAt
        await this.frame()
        await this.pass(Math.min(until, clock.now() + FRAME))
      } else {
        await this.pass(until)
      }
    }
  }
}
