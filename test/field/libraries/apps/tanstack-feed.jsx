// A feed that loads a page each time its end comes into view, and ends after four.
// Shows: Kettle 1
// Scrolled: That is all
import { QueryClient, QueryClientProvider, useInfiniteQuery } from '@tanstack/react-query'
import { useEffect, useRef } from 'react'
import { Card, mount } from '../shop-react.jsx'
import { load } from '../shop.js'

function Feed () {
  const { data, fetchNextPage, hasNextPage } = useInfiniteQuery({
    queryKey: ['feed'],
    queryFn: ({ pageParam }) => load(`products?page=${pageParam}`),
    initialPageParam: 1,
    getNextPageParam: (_, pages) => pages.length < 4 ? pages.length + 1 : null
  })
  const end = useRef()
  useEffect(() => {
    if (!hasNextPage) return
    const observer = new IntersectionObserver(([entry]) => entry.isIntersecting && fetchNextPage())
    observer.observe(end.current)
    return () => observer.disconnect()
  }, [data, hasNextPage, fetchNextPage])
  return (
    <>
      {data?.pages.flat().map(product => <p key={product.id} style={{ height: 200 }}><Card {...product} /></p>)}
      <p ref={end}>{data && !hasNextPage ? 'That is all' : 'Loading'}</p>
    </>
  )
}
mount(<QueryClientProvider client={new QueryClient()}><Feed /></QueryClientProvider>)
