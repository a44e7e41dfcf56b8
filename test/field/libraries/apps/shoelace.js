// Components that a loader fetches as it finds them, hidden until they are defined.
// Shows: Boils in two minutes
// Shows: Two years
// Surroundings: sl-breadcrumb
import '@shoelace-style/shoelace/dist/themes/light.css'
import { addToHead } from '../shop.js'

addToHead('script', { type: 'module', src: '/npm/@shoelace-style/shoelace/cdn/shoelace-autoloader.js' })
