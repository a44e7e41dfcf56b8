// Emotion's rules, transitions, a portal and a media query that is read by script.
// Shows: Kettle 6
// Shows: Free delivery
import { Accordion, AccordionDetails, AccordionSummary, Grow, Skeleton, Snackbar, TextField, useMediaQuery } from '@mui/material'
import { List, mount, useLoaded } from '../shop-react.jsx'

function Kettles () {
  const products = useLoaded('products')
  return (
    <>
      <h1>{useMediaQuery('(min-width: 900px)') ? 'All our kettles' : 'Kettles'}</h1>
      {products ? <Grow in timeout={800}><div><List products={products} /></div></Grow> : <Skeleton />}
      <Accordion><AccordionSummary>Returns</AccordionSummary><AccordionDetails>Thirty days</AccordionDetails></Accordion>
      <TextField label='Postcode' defaultValue='1234' />
      <Snackbar open message='Free delivery' />
    </>
  )
}
mount(<Kettles />)
