// A form that is filled in from data, through properties and not attributes.
// Shows: [Kettle 2]
import { useForm } from 'react-hook-form'
import { mount } from '../shop-react.jsx'
import { load } from '../shop.js'

const defaultValues = async () => ({ ...await load('products/2'), colour: 'Red', gift: true, note: 'Leave it at the door' })

function Order () {
  const { register } = useForm({ defaultValues })
  return (
    <form>
      <input {...register('name')} />
      <select {...register('colour')}><option>Blue</option><option>Red</option></select>
      <input type='checkbox' {...register('gift')} />
      <textarea {...register('note')} />
    </form>
  )
}
mount(<Order />)
