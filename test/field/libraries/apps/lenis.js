// Smooth scrolling with a frame loop of its own, and GSAP tweens that play and reverse with it.
// Shows: Kettle 1
// Scrolled: Kettle 6
import gsap from 'gsap'
import { ScrollTrigger } from 'gsap/ScrollTrigger'
import Lenis from 'lenis'
import { app, card, load } from '../shop.js'

app.innerHTML = (await load('products')).map(product => `<section style="height:700px"><p>${card(product)}</p></section>`).join('')
gsap.registerPlugin(ScrollTrigger)
new Lenis({ autoRaf: true }).on('scroll', ScrollTrigger.update)
for (const trigger of app.querySelectorAll('section')) {
  gsap.from(trigger.firstChild, { autoAlpha: 0, y: 30, duration: 0.8, scrollTrigger: { trigger, toggleActions: 'play none none reverse' } })
}
