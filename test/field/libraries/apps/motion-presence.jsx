// The content mounts only when the placeholder's exit has ended.
// Shows: Kettle 6
import { AnimatePresence, motion } from 'framer-motion'
import { List, mount, useLoaded } from '../shop-react.jsx'

function Kettles () {
  const products = useLoaded('products')
  return (
    <AnimatePresence mode='wait'>
      <motion.div key={products ? 'list' : 'wait'} initial={{ opacity: 0, y: 20 }} animate={{ opacity: 1, y: 0 }} exit={{ opacity: 0, y: -40 }} transition={{ duration: 0.6 }}>
        <List products={products} />
      </motion.div>
    </AnimatePresence>
  )
}
mount(<Kettles />)
