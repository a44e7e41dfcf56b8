export default ({ products }) => (
  <ul>{products.map(p => <li key={p.id}><a href={'/product/' + p.id}>{p.name}</a> <b>{p.price}</b></li>)}</ul>
)
