// npm install express prerender-node
const express = require('express')
const prerender = require('prerender-node')

const app = express()
app.use(prerender
  .set('prerenderServiceUrl', process.env.PAGEKILN_URL ?? 'http://127.0.0.1:10070/')
  .set('prerenderToken', process.env.RENDER_KEY))
app.use(express.static(process.env.SITE_DIR ?? 'public'))
app.listen(process.env.PORT ?? 3000, '127.0.0.1')
