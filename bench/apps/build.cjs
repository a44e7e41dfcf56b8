require('esbuild').buildSync({
  entryPoints: ['react.jsx', 'antd.jsx', 'vue.js', 'angular.js', 'lit.js'],
  outdir: 'dist',
  bundle: true,
  splitting: true,
  minify: true,
  format: 'esm',
  jsx: 'automatic',
  logLevel: 'error',
  define: { 'process.env.NODE_ENV': '"production"', ngDevMode: 'false' }
})
