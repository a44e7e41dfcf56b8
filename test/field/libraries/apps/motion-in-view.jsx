// Sections that show while they are in view, and hide when they leave it.
// Shows: Kettle 1
// Scrolled: Kettle 6
import { motion } from 'framer-motion'
import { Card, mount, useLoaded } from '../shop-react.jsx'

const Kettles = () => useLoaded('products')?.map(product => (
  <motion.section key={product.id} style={{ height: 650 }} initial={{ opacity: 0, x: 80 }} whileInView={{ opacity: 1, x: 0 }} transition={{ duration: 0.5 }}>
    <Card {...product} />
  </motion.section>
))
mount(<Kettles />)
