// A record of the changes to the page, from which chosen ones can be undone.
// Waiting and scrolling change a page from what a visitor finds on arrival: a
// carousel turns, or the title becomes that of the story in view. Just before the snapshot,
// those changes are taken back.

const MAX_CHANGES = 200000 // past these, nothing is undone
const WATCHED = { subtree: true, childList: true, attributeOldValue: true, characterDataOldValue: true }

const { getRootNode, insertBefore, removeChild } = Node.prototype

const journal = {
  changes: new List(), // MutationRecords, oldest first
  overflowed: false,
  revision: 0, // grows with each batch of changes
  newWorkAt: 0, // when the page last did something that it had not been doing
  observer: null,

  install () {
    this.observer = new MutationObserver(records => this.note(records))
    // What the parser adds is no change.
    listen(document, 'DOMContentLoaded', () => {
      this.newWorkAt = rotations.began = clock.now()
      this.watch(document)
    }, { once: true })
  },

  watch (root) {
    this.observer.observe(root, WATCHED)
    animations.unsearched.add(root)
  },

  // length counts the changes so far. A "place" in the journal is such a count.
  get length () {
    this.note(this.observer.takeRecords())
    return this.changes.length
  },

  note (all) {
    const records = effective(all)
    if (records.length === 0) return
    this.revision++
    if (rotations.note(records, this.changes.length)) this.newWorkAt = clock.now()
    this.overflowed ||= this.changes.length > MAX_CHANGES
    for (const record of records) {
      if (!this.overflowed) this.changes.push(record)
      if (PATIENT) noteRewrite(record, clock.now())
      animations.unsearched.add(document)
      const root = apply(getRootNode, record.target, [])
      const inner = record.target instanceof Element && shadowOf(record.target)
      if (root instanceof ShadowRoot) animations.unsearched.add(root)
      if (inner) animations.unsearched.add(inner)
    }
    work.wake()
  },

  // undo takes back the chosen changes, newest first, and ends the journal.
  undo (chosen) {
    const length = this.length
    this.observer.disconnect()
    let undone = false
    for (let at = this.overflowed ? -1 : length - 1; at >= 0; at--) {
      if (!chosen(this.changes[at], at)) continue
      undone = true
      try {
        revert(this.changes[at])
      } catch {
        // The page has moved the nodes so that the old place is impossible. The rest still applies.
      }
    }
    this.changes.length = 0
    return undone
  }
}

// effective keeps one record for each attribute of a batch, and none if it has its old value again.
function effective (records) {
  const seen = new Map()
  return List.from(records).filter(({ type, target, attributeNamespace, attributeName, oldValue }) => {
    if (type !== 'attributes') return true
    if (!seen.has(target)) seen.set(target, new Set())
    if (seen.get(target).has(attributeName)) return false
    seen.get(target).add(attributeName)
    return target.getAttributeNS(attributeNamespace, attributeName) !== oldValue
  })
}

const removedText = ({ type, oldValue, removedNodes }) =>
  type === 'characterData' ? oldValue : List.from(removedNodes, node => node.nodeType === Node.COMMENT_NODE ? '' : node.textContent).join(' ')

function revert ({ type, target, attributeNamespace, attributeName, oldValue, addedNodes, removedNodes, nextSibling }) {
  if (type === 'characterData') {
    target.data = oldValue
  } else if (type === 'childList') {
    for (const node of addedNodes) if (node.parentNode === target) apply(removeChild, target, [node])
    for (const node of removedNodes) apply(insertBefore, target, [node, nextSibling?.parentNode === target ? nextSibling : null])
  } else if (oldValue === null) {
    target.removeAttributeNS(attributeNamespace, attributeName)
  } else if (attributeName === 'style') {
    target.style.cssText = oldValue // which, unlike the attribute, no content security policy forbids
  } else if (attributeNamespace) {
    target.setAttributeNS(attributeNamespace, attributeName, oldValue)
  } else {
    target.setAttribute(attributeName, oldValue)
  }
}
