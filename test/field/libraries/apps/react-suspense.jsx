// Nested boundaries, which React reveals no sooner than its throttle allows.
// Shows: Kettle 12
import { Suspense, use } from 'react'
import { List, mount } from '../shop-react.jsx'
import { load } from '../shop.js'

const first = load('products')
const second = first.then(() => load('products?page=2&ms=150'))
const Page = ({ products, children }) => <><List products={use(products)} /><Suspense fallback={<List />}>{children}</Suspense></>

mount(<Suspense fallback={<List />}><Page products={first}><Page products={second} /></Page></Suspense>)
