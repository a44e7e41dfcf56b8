// Builds an app for production, unless that has been done.
import fs from 'node:fs'
import { require, work, write } from '../work.js'

const svelte = {
  name: 'svelte',
  setup: build => build.onLoad({ filter: /\.svelte$/ }, ({ path }) => ({
    contents: require('svelte/compiler').compile(fs.readFileSync(path, 'utf8'), { filename: path, css: 'injected' }).js.code
  }))
}

export async function bundle ({ name, entry, worker, fingerprint }) {
  const outdir = work('bundles', name)
  const stamp = work('bundles', name, fingerprint)
  if (fs.existsSync(stamp)) return
  fs.rmSync(outdir, { recursive: true, force: true })
  await require('esbuild').build({
    entryPoints: { main: entry, ...worker && { worker } },
    outdir,
    nodePaths: [work('node_modules')],
    bundle: true,
    splitting: true,
    minify: true,
    format: 'esm',
    jsx: 'automatic',
    conditions: ['module', 'production'],
    loader: { '.woff2': 'file', '.woff': 'file', '.ttf': 'file', '.png': 'file', '.wasm': 'file' },
    publicPath: '/assets',
    define: { 'process.env.NODE_ENV': '"production"', ngDevMode: 'false' },
    plugins: [svelte],
    logLevel: 'error'
  })
  write(stamp, '')
}
