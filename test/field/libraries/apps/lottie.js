// An intro of two seconds that must play to its end before the shop is drawn.
// Shows: Kettle 6
import lottie from 'lottie-web'
import { app, list, load } from '../shop.js'

const fade = { a: 1, k: [{ t: 0, s: [0], i: { x: [1], y: [1] }, o: { x: [0], y: [0] } }, { t: 60, s: [100] }] }
const square = { ty: 1, sw: 99, sh: 99, sc: '#008080', ip: 0, op: 60, st: 0, ks: { o: fade } }
const intro = lottie.loadAnimation({ container: app, loop: false, animationData: { v: '5.7.0', fr: 30, ip: 0, op: 60, w: 99, h: 99, layers: [square] } })
intro.addEventListener('complete', async () => { app.innerHTML = list(await load('products')) })
