// Holds that a page which has not changed keeps its validators through a purge and a new render.
import { work, write } from './work.js'

// validatorFaults takes the answer to an earlier request with these headers.
export async function validatorFaults (gateway, { name, url }, first, headers) {
  if (first.status !== 200) return []
  await gateway.purge(url)
  const second = await gateway.snapshot({ url }, headers)
  const moved = ['etag', 'last-modified'].filter(field => !first.headers[field] || first.headers[field] !== second.headers[field])
  if (second.fault || !moved.length) return [second.fault ?? []].flat()
  write(work('snapshots', `${name}.first`), first.body)
  write(work('snapshots', `${name}.second`), second.body)
  return [`${moved.join(' and ')} did not hold: compare ${name}.first with ${name}.second`]
}
