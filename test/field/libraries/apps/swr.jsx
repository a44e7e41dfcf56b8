// One key is polled, while another depends on it and is slow.
// Shows: Best seller: Kettle 3
import useSWR from 'swr'
import { List, mount } from '../shop-react.jsx'
import { load } from '../shop.js'

function Kettles () {
  const { data: products } = useSWR('products', load, { refreshInterval: 2000 })
  const { data: best } = useSWR(products && `products/${products[2].id}?ms=700`, load)
  return <><h1>{best ? `Best seller: ${best.name}` : 'Loading'}</h1><List products={products} /></>
}
mount(<Kettles />)
