// A page that says it is missing, and takes its reader home four seconds later.
// Shows: No such kettle
import { h, render } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import { addToHead, app, describePage } from '../shop.js'

function Page () {
  const [missing, setMissing] = useState(true)
  useEffect(() => {
    const status = addToHead('meta', { name: 'prerender-status-code', content: '404' })
    describePage('Not found')
    setTimeout(() => {
      status.remove()
      history.pushState(null, '', '/')
      document.title = 'Home'
      setMissing(false)
    }, 4000)
  }, [])
  return h('h1', null, missing ? 'No such kettle' : 'Welcome')
}

app.textContent = ''
render(h(Page), app)
