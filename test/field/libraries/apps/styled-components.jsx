// Rules that exist only in the CSSOM, and nesting that no parser would produce.
// Shows: Kettle 6
import { createGlobalStyle, keyframes, styled } from 'styled-components'
import { mount, useLoaded } from '../shop-react.jsx'

const Global = createGlobalStyle`.sold-out { display: none }`
const Row = styled.p`
  animation: ${keyframes`from { opacity: 0 }`} .6s both;
  .on-hover { display: none }
  &:hover .on-hover { display: block }`

const Kettles = () => useLoaded('products')?.map(({ id, name, price, url }) => (
  <Row key={id}>
    <a href={url}>{name} <a href={`${url}/reviews`}>Reviews</a> {price} euros</a>
    <div className='on-hover'>Add to basket</div>
    <span className='sold-out'>Sold out</span>
  </Row>
))
mount(<><Global /><Kettles /></>)
