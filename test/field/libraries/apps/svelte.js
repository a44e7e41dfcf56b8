// An await block with staggered transitions.
// Shows: Kettle 6
import { mount } from 'svelte'
import { app } from '../shop.js'
import Kettles from './svelte.svelte'

app.textContent = ''
mount(Kettles, { target: app })
