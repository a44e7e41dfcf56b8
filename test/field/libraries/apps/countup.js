// Figures that count up for two seconds, one of them only when it is scrolled to.
// Shows: 12,500
// Scrolled: 9,876
import { CountUp } from 'countup.js'
import { app } from '../shop.js'

app.innerHTML = '<p id="sold">0</p><p id="reviews" style="margin:2000px 0 600px">0</p>'
new CountUp('sold', 12500).start()
new CountUp('reviews', 9876, { autoAnimate: true })
