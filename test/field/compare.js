// The differences between two readings of a page, as lines to print.

const MOST_SHOWN = 5

// without removes one of each of the others, so that a repeated text counts each time.
function without (values, others) {
  const left = [...values]
  for (const other of others) {
    const at = left.indexOf(other)
    if (at >= 0) left.splice(at, 1)
  }
  return left
}

export function describe (label, values) {
  if (!values.length) return []
  const shown = values.slice(0, MOST_SHOWN).map(value => JSON.stringify(value.slice(0, 100))).join(', ')
  return `${label}: ${shown}${values.length > MOST_SHOWN ? ` and ${values.length - MOST_SHOWN} more` : ''}`
}

export function differences (wanted, got) {
  const lines = ['head', 'text', 'links', 'images'].flatMap(kind => [
    describe(`missing ${kind}`, without(wanted[kind], got[kind])),
    describe(`extra ${kind}`, without(got[kind], wanted[kind]))
  ])
  return [wanted.status === got.status ? [] : `status ${got.status}, not ${wanted.status}`, ...lines].flat()
}
