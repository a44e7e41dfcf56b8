// A map whose tiles fade in as they load, with an open pop-up.
// Shows: Our shop
// Shows: /photos/2.svg
import { circleMarker, map, tileLayer } from 'leaflet'
import 'leaflet/dist/leaflet.css'
import { app } from '../shop.js'

app.textContent = ''
app.style.cssText = 'width:500px; height:400px'
const view = map(app).setView([0, 0], 2)
tileLayer('/photos/{x}.svg?y={y}').addTo(view)
circleMarker([0, 0]).addTo(view).bindPopup('<a href="/visit">Our shop</a>').openPopup()
