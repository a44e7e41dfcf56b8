// Six queries in a row, sent as GETs to one path.
// Shows: Kettle 6
import { cacheExchange, Client, fetchExchange, Provider, useQuery } from 'urql'
import { Card, mount } from '../shop-react.jsx'

function Product ({ id }) {
  const [{ data }] = useQuery({ query: 'query($id: Int!) { product(id: $id) { name price url image next } }', variables: { id } })
  if (!data) return <p>Loading</p>
  return <><p><Card {...data.product} /></p>{id < 6 && <Product id={data.product.next} />}</>
}

const client = new Client({ url: '/graphql?ms=250', exchanges: [cacheExchange, fetchExchange], preferGetMethod: true })
mount(<Provider value={client}><Product id={1} /></Provider>)
