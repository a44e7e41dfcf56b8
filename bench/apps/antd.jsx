// The whole library, as a site that has not trimmed its bundle ships it.
import * as antd from 'antd'
import { useEffect, useState } from 'react'
import { createRoot } from 'react-dom/client'
import { loadCatalogue } from './catalogue.js'

window.antd = antd
const { Layout, Table, Typography } = antd
const columns = [{ title: 'Name', dataIndex: 'name' }, { title: 'Price', dataIndex: 'price' }]

function Shop () {
  const [catalogue, setCatalogue] = useState()
  useEffect(() => { loadCatalogue().then(setCatalogue) }, [])
  return (
    <Layout>
      <Typography.Title>{catalogue?.title}</Typography.Title>
      <Table rowKey='id' columns={columns} dataSource={catalogue?.products} loading={!catalogue} pagination={false} />
    </Layout>
  )
}

createRoot(document.querySelector('#app')).render(<Shop />)
