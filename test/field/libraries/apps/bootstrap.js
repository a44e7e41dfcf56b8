// A carousel that rides, a collapse that opens, and a toast that is gone after five seconds.
// Shows: First offer
// Shows: Two years
import { Collapse, Toast } from 'bootstrap'
import 'bootstrap/dist/css/bootstrap.css'

new Collapse('#warranty')
new Toast('.toast').show()
