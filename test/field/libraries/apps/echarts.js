// A chart in SVG, whose labels count up as its bars grow.
// Shows: Kettle 6
import * as echarts from 'echarts'
import { app, load } from '../shop.js'

const products = await load('products')
app.textContent = ''
echarts.init(app, null, { renderer: 'svg', width: 900, height: 400 }).setOption({
  xAxis: { data: products.map(({ name }) => name) },
  yAxis: {},
  series: { type: 'bar', label: { show: true, valueAnimation: true }, data: products.map(({ price }) => price) }
})
