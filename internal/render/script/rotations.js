// Telling content that arrives late from content that goes round, as in a
// carousel. Both change the page after a pause. Only the second changes the same
// nodes again and again, so that is what is watched for, whatever drives it.

const TURNS = 3 // that show a rotation
const SLACK = 1.25 // by which one turn may take longer than the one before
const ANSWER_EFFECT = 100 // ms after an answer in which a change is put down to it

// A Rotation is a series of changes to the same nodes, with pauses between.
class Rotation {
  turns = 0
  turnedAt = -Infinity
  period = 0
  proven = false

  turn (now) {
    if (now - this.turnedAt <= PAUSE) return
    this.period = this.turns++ > 0 ? now - this.turnedAt : 0
    this.turnedAt = now
  }

  get nextBy () { return this.turnedAt + Math.min(this.period, HORIZON) * SLACK }
}

const rotations = {
  began: 0,
  all: new Set(), // those that have turned twice or more
  insertions: new WeakMap(), // by node
  // By node: when it last changed and, if it is in a rotation, which, from what
  // place in the journal, and how much text it has gained and lost since.
  histories: new WeakMap(),

  // note takes one batch of changes, the first of which has the given place in the
  // journal. It reports whether any is news: neither a turn nor more of the same.
  note (records, place) {
    const now = clock.now()
    const answered = now - work.answeredAt < ANSWER_EFFECT
    const resuming = new List() // nodes that change by themselves after a pause
    let news = false
    for (const record of records) {
      const { target } = record
      let history = this.histories.get(target)
      if (!history) this.histories.set(target, history = { changedAt: -Infinity })
      if (now - history.changedAt > PAUSE) {
        const { at, byTurn } = this.insertionOf(target)
        if (!answered && now - at > PAUSE && !endsLoading(record)) {
          resuming.push(target)
        } else {
          history.rotation = null
          news ||= !byTurn
        }
      }
      history.changedAt = now
    }
    const repeated = this.join(resuming, place, now)
    for (const record of records) {
      for (const node of record.addedNodes) this.insertions.set(node, { at: now, byTurn: repeated })
      this.weigh(record)
    }
    return !repeated && (news || resuming.length > 0)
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

  weigh ({ type, target, oldValue, addedNodes, removedNodes }) {
    const history = this.histories.get(target)
    if (!history.rotation) return
    for (const node of addedNodes) history.gained += node.textContent.length
    for (const node of removedNodes) history.lost += node.textContent.length
    if (type === 'characterData') {
      history.gained += target.data.length
      history.lost += oldValue.length
    }
  },

  // undecidedUntil returns the time by which those with too few turns will have shown what they are.
  undecidedUntil () {
    let until = 0
    for (const rotation of this.all) if (rotation.turns < TURNS) until = Math.max(until, rotation.nextBy)
    return until
  },

  // judge marks those that are still going. With no time to see more, two turns are enough.
  judge (hurried) {
    for (const rotation of this.all) rotation.proven ||= clock.now() < rotation.nextBy && (hurried || rotation.turns >= TURNS)
  },

  // includes reports whether a change belongs to a rotation. A node that has
  // grown was being filled, and is left as it is.
  includes ({ target }, place) {
    const history = this.histories.get(target)
    if (!history?.rotation?.proven || place < history.from) return false
    const { gained, lost } = history
    if (history.filled === undefined) {
      const now = target.textContent.length
      const before = now - gained + lost
      history.filled = now > before && (lost === 0 || before === 0 || now > 3 * before + 20)
    }
    return !history.filled
  }
}

// endsLoading reports whether a change takes away words that only said the content was loading.
function endsLoading (record) {
  const text = removedText(record)
  return /\p{L}/u.test(text) && saysNothing(text)
}
