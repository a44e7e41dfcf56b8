// The data comes over a WebSocket, after two handshakes.
// Shows: Kettle 6
import { io } from 'socket.io-client'
import { app, list } from '../shop.js'

io({ transports: ['websocket'] }).emit('watch', 1).on('products', products => { app.innerHTML = list(products) })
