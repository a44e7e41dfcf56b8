// CSS animations, transitions and Web Animations, kept in step with the clock.
// The browser runs them on a timeline of its own, which a jump would leave behind.

const ANIMATION_GRID = 100 // ms; animations that end this close together share one real frame

const animations = {
  running: new Set(), // those that will end
  unsearched: new Set([document]), // the document and shadow roots that have changed since the last search
  ended: false, // some have, and their events wait for a real frame

  install () {
    const started = animation => {
      this.running.add(animation)
      work.wake()
    }
    after(Element.prototype, 'animate', started)
    for (const name of ['play', 'reverse']) after(Animation.prototype, name, (_, animation) => started(animation))
    for (const name of ['finish', 'cancel']) after(Animation.prototype, name, () => { this.ended = true })

    // Scripts compare these with performance.now, and set one from the other.
    const shift = (time, by) => typeof time === 'number' ? time + by : time
    for (const [type, name] of [[Animation, 'startTime'], [AnimationTimeline, 'currentTime']]) {
      const { get, set } = getOwnPropertyDescriptor(type.prototype, name)
      defineProperty(type.prototype, name, {
        get () { return shift(apply(get, this, []), clock.skipped) },
        set: set && function (time) { apply(set, this, [shift(time, -clock.skipped)]) }
      })
    }
  },

  // remaining returns the ms until an animation ends; Infinity if it is not on its way there.
  remaining (animation) {
    const { playState, playbackRate, currentTime, effect } = animation
    if (playState !== 'running' || playbackRate === 0 || typeof currentTime !== 'number' || !effect) return Infinity
    return playbackRate > 0 ? (effect.getComputedTiming().endTime - currentTime) / playbackRate : currentTime / -playbackRate
  },

  search () {
    for (const root of this.unsearched) {
      for (const animation of root.getAnimations()) this.running.add(animation)
    }
    this.unsearched.clear()
    for (const animation of this.running) {
      if (this.remaining(animation) === Infinity) {
        this.running.delete(animation)
        this.ended ||= animation.playState === 'finished'
      }
    }
  },

  // nextEnd returns the time on the clock by which the first animation will have ended.
  nextEnd () {
    this.search()
    let soonest = Infinity
    for (const animation of this.running) soonest = Math.min(soonest, this.remaining(animation))
    return Math.ceil((clock.now() + soonest) / ANIMATION_GRID) * ANIMATION_GRID
  },

  advance (ms) {
    for (const animation of this.running) {
      const remaining = this.remaining(animation)
      if (remaining <= ms) animation.finish()
      else if (remaining < Infinity) animation.currentTime += ms * animation.playbackRate
    }
  }
}
