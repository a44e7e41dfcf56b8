// Which elements of the live page a selector applies to, across shadow roots.

function classesIn (roots) {
  const classes = new Set()
  for (const root of roots) for (const element of selectAll(root, '[class]')) for (const name of element.classList) classes.add(name)
  return classes
}

// hostMatches asks a child, since no method matches a host from inside its shadow root.
function hostMatches (root, selector) {
  if (!selector.includes(':host')) return false
  if (root.firstElementChild) return matches(root.firstElementChild, `${selector} > *`)
  return /^:host(\([^()]*\))?$/.test(selector) && matches(root.host, selector.replace(':host', '*').replace('(', ':is('))
}

// partsOf lists the elements that a host offers to ::part(), each with its names.
function partsOf (host) {
  const root = shadowOf(host)
  if (!root) return []
  const parts = List.from(selectAll(root, '[part]'), element => ({ element, names: [...element.part] }))
  for (const inner of selectAll(root, '[exportparts]')) {
    const exported = inner.getAttribute('exportparts').split(',').map(pair => pair.split(':').map(name => name.trim()))
    for (const { element, names } of partsOf(inner)) {
      parts.push({ element, names: exported.filter(([name]) => names.includes(name)).map(pair => pair.at(-1)) })
    }
  }
  return parts
}

// targetsOf gives the elements that a selector applies to from these roots, by the layer that stands for their tree.
function targetsOf ({ origin, kind, argument }, roots) {
  try {
    const inside = roots.flatMap(root => [...selectAll(root, origin)])
    const hosts = roots.filter(root => root !== document && hostMatches(root, origin)).map(root => root.host)
    if (kind === 'slotted') {
      const assigned = inside.filter(isSlot).flatMap(slot => slot.assignedElements({ flatten: true }))
      return { slotted: assigned.filter(element => matches(element, argument)) }
    }
    if (kind !== 'part') return { shadow: inside, host: hosts }
    const wanted = argument.trim().split(/\s+/)
    const parts = [...inside, ...hosts].flatMap(partsOf).filter(({ names }) => wanted.every(name => names.includes(name)))
    return { part: parts.map(({ element }) => element) }
  } catch {
    return {} // a selector that this browser does not know
  }
}
