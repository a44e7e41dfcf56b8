// Sessions, traces and an error are reported to a DSN on the site's own host.
// Shows: Kettle 6
import * as Sentry from '@sentry/browser'
import { List, mount, useLoaded } from '../shop-react.jsx'

Sentry.init({ dsn: `http://key@${location.host}/1`, release: '1', integrations: [Sentry.browserTracingIntegration()], tracesSampleRate: 1 })
Sentry.captureException(new Error('a harmless error'))

const Kettles = () => <List products={useLoaded('products')} />
mount(<Kettles />)
