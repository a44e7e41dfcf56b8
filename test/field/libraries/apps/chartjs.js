// A canvas that is turned into a download once its animation is over.
// Shows: Download the chart
import Chart from 'chart.js/auto'
import { app, load } from '../shop.js'

const products = await load('products')
app.innerHTML = '<div style="width:600px"><canvas></canvas></div><p>Drawing</p>'
const canvas = app.querySelector('canvas')
new Chart(canvas, {
  type: 'bar',
  data: { labels: products.map(product => product.name), datasets: [{ label: 'Price', data: products.map(product => product.price) }] },
  options: { animation: { onComplete: () => canvas.toBlob(picture => { app.lastChild.textContent = `Download the chart (${picture.type})` }) } }
})
