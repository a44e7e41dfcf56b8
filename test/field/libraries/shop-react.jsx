// What the React apps have in common.
import { useEffect, useState } from 'react'
import { createRoot } from 'react-dom/client'
import { app, load } from './shop.js'

export const mount = element => createRoot(app).render(element)

export function useLoaded (path) {
  const [loaded, setLoaded] = useState()
  useEffect(() => { load(path).then(setLoaded) }, [path])
  return loaded
}

export const Card = ({ name, price, url, image }) =>
  <><a href={url}><img src={image} alt={`Photo of ${name}`} width='120' height='90' /> {name}</a> <b>{price} euros</b></>

export const List = ({ products }) =>
  products ? <ul>{products.map(product => <li key={product.id}><Card {...product} /></li>)}</ul> : <p>Loading</p>
