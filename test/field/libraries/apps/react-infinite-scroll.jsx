// A feed of five pages that scrolls inside a box.
// Shows: Kettle 1
// Scrolled: That is all
import { useState } from 'react'
import { createRoot } from 'react-dom/client'
import InfiniteScroll from 'react-infinite-scroll-component'
import { app, load } from '../shop.js'

function Feed ({ first }) {
  const [products, setProducts] = useState(first)
  const next = async () => setProducts([...products, ...await load(`products?page=${products.length / 6 + 1}`)])
  return (
    <InfiniteScroll height={600} dataLength={products.length} next={next} hasMore={products.length < 30} loader='More' endMessage='That is all'>
      {products.map(({ id, name, url }) => <p key={id} style={{ height: 150 }}><a href={url}>{name}</a></p>)}
    </InfiniteScroll>
  )
}

createRoot(app).render(<Feed first={await load('products')} />)
