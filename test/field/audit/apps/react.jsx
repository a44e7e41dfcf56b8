// A shop on React Router. Where its server says so, each of several kettles has a fault.
import { useEffect } from 'react'
import { createRoot } from 'react-dom/client'
import { createBrowserRouter, Link, Outlet, RouterProvider, useLoaderData, useRouteError } from 'react-router'

async function load (path) {
  const response = await fetch(`/api/${path}`)
  if (!response.ok) throw response
  return response.json()
}

function Frame () {
  useEffect(() => { load('me').catch(() => console.error(new Error('No one is signed in'))) }, [])
  return (
    <>
      <header><nav><Link to='/'>Hob and Spout</Link> <Link to='/catalogue'>Catalogue</Link> <Link to='/basket'>Your basket</Link></nav></header>
      <main><Outlet /></main>
      <footer>Delivery terms apply. <Link to='/help/lost-pages'>Lost?</Link></footer>
    </>
  )
}

const Page = ({ title, children }) => <><title>{title}</title><h1>{title}</h1>{children}</>

const Kettles = () => (
  <Page title='All kettles'>
    <ul>{useLoaderData().map(slug => <li key={slug}><Link to={`/kettles/${slug}`}>{slug}</Link></li>)}</ul>
    <Link to='/kettles?sort=price'>Cheapest first</Link> <Link to='/kettles?page=2'>More</Link>
  </Page>
)

function Kettle () {
  const { slug, name, text } = useLoaderData()
  const has = faultOf => window.FAULTY && slug === faultOf
  const data = JSON.stringify({ '@context': 'https://schema.org', '@graph': [{ '@type': 'Product', name }] })
  useEffect(() => {
    if (has('iron')) setTimeout(() => window.reviews.show(slug))
  })
  return (
    <>
      {!has('copper') && <title>{has('steel') ? 'All kettles' : name}</title>}
      <link rel='canonical' href={`${has('glass') ? 'http://localhost:5173' : location.origin}/kettles/${slug}`} />
      <script type='application/ld+json'>{has('enamel') ? data.replace(name, 'The 8" kettle') : data}</script>
      {has('travel') && <meta name='robots' content='noindex' />}
      <h1>{name}</h1>
      <p>{text}</p>
      {has('clay') && <img src='/assets/clay.jpg' alt='' />}
      {has('gooseneck') && <Link to='/kettles/bronze'>In bronze</Link>}
      {has('whistling') && <audio src={`data:audio/wav;base64,${'A'.repeat(2_200_000)}`} preload='none' />}
    </>
  )
}

const Failure = () => <Page title={useRouteError().status === 404 ? 'Page not found' : 'Something went wrong'} />

const routes = [
  { index: true, element: <Page title='Kettles for every kitchen' /> },
  { path: 'kettles', loader: ({ request }) => load(`kettles${new URL(request.url).search}`), Component: Kettles },
  { path: 'kettles/:slug', loader: ({ params }) => load(`kettles/${params.slug}`), Component: Kettle, ErrorBoundary: Failure },
  { path: 'basket', element: <><meta name='robots' content='noindex' />It is empty.</> },
  { path: 'help/lost-pages', element: <Page title='What a 404 error means'><p>If a page is not found, try the catalogue.</p></Page> }
]
const router = createBrowserRouter([{ path: '/', Component: Frame, HydrateFallback: () => null, children: routes }])
createRoot(document.getElementById('app')).render(<RouterProvider router={router} />)
