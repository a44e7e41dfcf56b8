// A trail of springs and a counter, which advance by the frame.
// Shows: 1200 sold
// Shows: Kettle 6
import { animated, config, useSpring, useTrail } from '@react-spring/web'
import { Card, mount, useLoaded } from '../shop-react.jsx'

function Trail ({ products }) {
  const { sold } = useSpring({ from: { sold: 0 }, sold: 1200, config: config.molasses })
  const trail = useTrail(products.length, { from: { opacity: 0, x: 40 }, opacity: 1, x: 0 })
  return (
    <>
      <animated.h1>{sold.to(n => `${Math.round(n)} sold`)}</animated.h1>
      {trail.map((style, i) => <animated.p key={i} style={style}><Card {...products[i]} /></animated.p>)}
    </>
  )
}

function Kettles () {
  const products = useLoaded('products')
  return products && <Trail products={products} />
}
mount(<Kettles />)
