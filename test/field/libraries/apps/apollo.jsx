// Eight queries in a row, whose bodies differ only after their first few kilobytes.
// Shows: Kettle 8
import { ApolloClient, gql, HttpLink, InMemoryCache } from '@apollo/client'
import { ApolloProvider, useQuery } from '@apollo/client/react'
import { Card, mount } from '../shop-react.jsx'

const padding = Array.from({ length: 150 }, (_, i) => `priceInRegion${i}: price`).join(' ')
const PRODUCT = gql(`query Product($id: Int!) { product(id: $id) { id name price url image next ${padding} } }`)

function Product ({ id }) {
  const { data } = useQuery(PRODUCT, { variables: { id } })
  if (!data) return <p>Loading</p>
  return <><p><Card {...data.product} /></p>{id < 8 && <Product id={data.product.next} />}</>
}

const client = new ApolloClient({ link: new HttpLink({ uri: '/graphql' }), cache: new InMemoryCache() })
mount(<ApolloProvider client={client}><Product id={1} /></ApolloProvider>)
