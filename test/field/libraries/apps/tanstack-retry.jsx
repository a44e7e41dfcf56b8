// The first try fails, and the default back-off waits a second before the next.
// Shows: Kettle 6
import { QueryClient, QueryClientProvider, useQuery } from '@tanstack/react-query'
import { List, mount } from '../shop-react.jsx'
import { load } from '../shop.js'

let tries = 0
const queryFn = () => load(tries++ ? 'products' : 'not-yet')
const Kettles = () => <List products={useQuery({ queryKey: ['products'], queryFn }).data} />
mount(<QueryClientProvider client={new QueryClient()}><Kettles /></QueryClientProvider>)
