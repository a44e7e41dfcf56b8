// Sections that show a skeleton, and fetch their content once they come into view.
// Shows: Kettle 1
// Scrolled: Kettle 6
import { useEffect, useState } from 'react'
import { createRoot } from 'react-dom/client'
import { useInView } from 'react-intersection-observer'
import Skeleton from 'react-loading-skeleton'
import 'react-loading-skeleton/dist/skeleton.css'
import { app, load } from '../shop.js'

function Section ({ id }) {
  const { ref, inView } = useInView({ threshold: 0.6, delay: 100, trackVisibility: false })
  const [product, setProduct] = useState()
  useEffect(() => { if (inView) load(`products/${id}`).then(setProduct) }, [inView, id])
  return <section style={{ height: 700 }}><h2 ref={ref}>{product?.name ?? <Skeleton />}</h2></section>
}

createRoot(app).render([1, 2, 3, 4, 5, 6].map(id => <Section key={id} id={id} />))
