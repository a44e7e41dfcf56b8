// A bar chart whose bars and labels arrive by transitions.
// Shows: 26 euros
import { axisLeft, json, scaleBand, select, transition } from 'd3'

const products = await json('/api/products')
const y = scaleBand(products.map(product => product.name), [0, 300]).padding(0.2)
const chart = select('#app').text('').append('svg').attr('width', 700).attr('height', 320).append('g').attr('transform', 'translate(80)')
chart.append('g').call(axisLeft(y))
const bars = chart.selectAll('.bar').data(products).join('g').attr('transform', product => `translate(0 ${y(product.name)})`)
bars.append('rect').attr('height', y.bandwidth()).transition(transition().duration(800)).attr('width', product => product.price * 15)
bars.append('text').attr('x', 420).attr('y', 20).attr('opacity', 0).text(product => `${product.price} euros`)
  .transition().delay((_, i) => 800 + i * 100).attr('opacity', 1)
