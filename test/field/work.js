// The ignored folder that holds packages, bundles and results.
import { createHash } from 'node:crypto'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import path from 'node:path'
import { fileURLToPath } from 'node:url'

export const here = path.dirname(fileURLToPath(import.meta.url))
export const work = (...parts) => path.join(here, '../../.work/field', ...parts)

// require loads one of the packages that `make field` installed.
export const require = createRequire(work('package.json'))

export function write (file, content) {
  fs.mkdirSync(path.dirname(file), { recursive: true })
  fs.writeFileSync(file, content)
}

// fingerprint changes whenever one of the files does.
export function fingerprint (files) {
  const hash = createHash('sha256')
  for (const file of files) hash.update(fs.readFileSync(file))
  return hash.digest('hex').slice(0, 16)
}
