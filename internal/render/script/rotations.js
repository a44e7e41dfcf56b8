// Telling content that arrives late from content that goes round, as in a
// carousel. Both change the page after a pause. Only the second changes the same
// nodes again and again, so that is what is watched for, whatever drives it.

const TURN_GAP = 700 // ms of stillness that separate two turns; changes that come closer are one movement
const TURNS = 3 // that show a rotation
const SLACK = 1.25 // by which one turn may take longer than any before
const ANSWER_EFFECT = 100 // ms after an answer in which a change is put down to it

// A Rotation is a series of changes to the same nodes, with pauses between.
class Rotation {
  turns = 0
  turnedAt = -Infinity
  period = 0
  confirmed = false

  turn (now) {
    if (now - this.turnedAt <= TURN_GAP) return
    if (this.turns++ > 0) this.period = Math.max(this.period, now - this.turnedAt)
    this.turnedAt = now
  }

  get nextBy () { return this.turnedAt + Math.min(this.period, QUIET_PERIOD) * SLACK }
}

const rotations = {
  began: 0,
  all: new Set(), // those that have turned twice or more
  insertions: new WeakMap(), // by node
  // By node: when it last changed and, if it is in a rotation, which, from what
  // place in the journal, and how much text it has gained and lost since.
  histories: new WeakMap(),

  // note takes one batch of changes, the first of which has the given place in the
  // journal. It reports whether any is new work, that is neither a repeated turn nor
  // the continuation of a change that is under way.
  note (records, place) {
    const now = clock.now()
    const answered = now - work.answeredAt < ANSWER_EFFECT
    const resuming = new List() // nodes that change by themselves after a pause
    let isNewWork = false
    for (const record of records) {
      const { target } = record
      let history = this.histories.get(target)
      if (!history) this.histories.set(target, history = { changedAt: -Infinity })
      if (now - history.changedAt > TURN_GAP) {
        const { at, byTurn } = this.insertionOf(target)
        if (!answered && now - at > TURN_GAP && !endsLoading(record)) {
          resuming.push(target)
        } else {
          history.rotation = null
          isNewWork ||= !byTurn
        }
      }
      history.changedAt = now
    }
    const repeated = this.join(resuming, place, now)
    for (const record of records) {
      for (const node of record.addedNodes) this.insertions.set(node, { at: now, byTurn: repeated })
      this.countText(record)
    }
    return !repeated && (isNewWork || resuming.length > 0)
  },

  // insertionOf says when a node came into the page, with whichever of its ancestors.
  insertionOf (node) {
    let latest = { at: this.began, byTurn: false }
    for (; node; node = node.parentNode ?? (node instanceof ShadowRoot ? node.host : null)) {
      if (this.insertions.get(node)?.at > latest.at) latest = this.insertions.get(node)
    }
    return latest
  },

  // join puts each node in a rotation. Each slide changes only as it comes and as
  // it goes, so like nodes that change together share theirs. It reports whether
  // any has turned before.
  join (nodes, place, now) {
    const byKind = new Map()
    const kinds = nodes.map(node => {
      let depth = 0
      for (let above = node; above; above = above.parentNode) depth++
      return `${depth} ${node.nodeName}`
    })
    nodes.forEach((node, i) => {
      const { rotation } = this.histories.get(node)
      if (rotation && rotation.turns >= (byKind.get(kinds[i])?.turns ?? 0)) byKind.set(kinds[i], rotation)
    })
    let repeated = false
    nodes.forEach((node, i) => {
      if (!byKind.has(kinds[i])) byKind.set(kinds[i], new Rotation())
      const history = this.histories.get(node)
      if (!history.rotation) Object.assign(history, { rotation: byKind.get(kinds[i]), from: place, gained: 0, lost: 0 })
      history.rotation.turn(now)
      if (history.rotation.turns > 1) {
        this.all.add(history.rotation)
        repeated = true
      }
    })
    return repeated
  },

  countText ({ type, target, oldValue, addedNodes, removedNodes }) {
    const history = this.histories.get(target)
    if (!history.rotation) return
    for (const node of addedNodes) history.gained += node.textContent.length
    for (const node of removedNodes) history.lost += node.textContent.length
    if (type === 'characterData') {
      history.gained += target.data.length
      history.lost += oldValue.length
    }
  },

  // confirmAfter confirms those that have turned again after `end`, by when the page should
  // have been quiet. It returns the time by which the others will have turned again or stopped.
  confirmAfter (end) {
    let until = 0
    for (const rotation of this.all) {
      rotation.confirmed ||= rotation.turns >= TURNS && rotation.turnedAt > end
      if (!rotation.confirmed) until = Math.max(until, rotation.nextBy)
    }
    return until
  },

  // confirmLikely confirms those that seem to be still going, when there is no time to see more.
  confirmLikely (leastTurns) {
    for (const rotation of this.all) rotation.confirmed ||= rotation.turns >= leastTurns && clock.now() < rotation.nextBy
  },

  // includes reports whether a change belongs to a rotation. A node that has
  // grown was being filled, and is left as it is.
  includes ({ target }, place) {
    const history = this.histories.get(target)
    if (!history?.rotation?.confirmed || place < history.from) return false
    const { gained, lost } = history
    if (history.filled === undefined) {
      const now = target.textContent.length
      const before = now - gained + lost
      history.filled = now > before && (lost === 0 || before === 0 || now > 3 * before + 20)
    }
    return !history.filled
  }
}

// endsLoading reports whether a change takes away text that only stood in for content. A number is content.
function endsLoading (record) {
  const text = removedText(record)
  return /\S/.test(text) && !/^\P{L}*\d\P{L}*$/u.test(text) && isPlaceholderText(text)
}
