// A headline that is typed out a letter at a time.
// Shows: Kettles for every kitchen
import Typed from 'typed.js'
import { app } from '../shop.js'

app.innerHTML = '<h1></h1>'
new Typed('h1', { strings: ['Kettles for every kitchen'], typeSpeed: 60, showCursor: false })
