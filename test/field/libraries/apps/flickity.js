// A carousel that a spring moves frame by frame, with lazy pictures.
// Shows: Kettle 1
import Flickity from 'flickity'
import 'flickity/css/flickity.css'
import { app, load } from '../shop.js'

const slide = ({ name, image }) => `<div style="width:100%;height:320px"><h2>${name}</h2><img data-flickity-lazyload="${image}" alt="${name}"></div>`
app.innerHTML = (await load('products')).map(slide).join('')
new Flickity(app, { autoPlay: 3500, wrapAround: true, lazyLoad: true })
