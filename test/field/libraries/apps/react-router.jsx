// A route with a loader, and head tags that React hoists.
// Shows: Kettle 6
import { createBrowserRouter, Link, RouterProvider, useLoaderData } from 'react-router'
import { List, mount } from '../shop-react.jsx'
import { load } from '../shop.js'

const Kettles = () => (
  <>
    <title>Kettles</title>
    <meta name='description' content='Six kettles' />
    <link rel='canonical' href='/shop/kettles' />
    <Link to='/shop/teapots'>Teapots</Link>
    <List products={useLoaderData()} />
  </>
)

const router = createBrowserRouter([{ path: '/shop/kettles', loader: () => load('products'), Component: Kettles, HydrateFallback: List }])
mount(<RouterProvider router={router} />)
