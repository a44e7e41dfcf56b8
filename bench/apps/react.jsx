import { lazy, Suspense, useEffect, useState } from 'react'
import { createRoot } from 'react-dom/client'
import { loadCatalogue } from './catalogue.js'

const Products = lazy(() => import('./react-products.jsx'))

function Shop () {
  const [catalogue, setCatalogue] = useState()
  useEffect(() => { loadCatalogue().then(setCatalogue) }, [])
  if (!catalogue) return <p>Loading</p>
  return <main><h1>{catalogue.title}</h1><Suspense fallback={<p>Loading</p>}><Products products={catalogue.products} /></Suspense></main>
}

createRoot(document.querySelector('#app')).render(<Shop />)
