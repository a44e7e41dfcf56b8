// The entry point in a dedicated worker. Its clock never jumps: it must not run ahead of its page's.

const CHUNK_DELAY = 10 // ms; a loop of timers this short is a long task, cut into pieces
const CHUNKS = 500

installClock(self)
installDelays()
watchAll()

defineProperty(self, '__pagekiln', {
  value: {
    async step () {
      const busy = () => clock.timers.some(timer => !clock.isRoutine(timer) || (timer.delay <= CHUNK_DELAY && timer.series.runs < CHUNKS))
      if (busy()) await work.nextActivity(20)
      await work.untilQuiet()
      return { idle: !busy(), ...workers.report() }
    }
  }
})
