// A carousel whose slides fade, drawn by React.
// Shows: Kettle 1
import { createRoot } from 'react-dom/client'
import slick from 'react-slick'
import 'slick-carousel/slick/slick.css'
import { app, load } from '../shop.js'

const Slider = slick.default ?? slick
const products = await load('products')
createRoot(app).render(<Slider autoplay autoplaySpeed={3500} fade dots>{products.map(({ id, name }) => <h2 key={id}>{name}</h2>)}</Slider>)
