// socket.io's default: long polling first, then an upgrade to a WebSocket.
// Shows: Kettle 12
// Lessons: 4
import { io } from 'socket.io-client'
import { app, list } from '../shop.js'

const socket = io()
socket.on('connect', () => socket.emit('watch', 2))
socket.on('products', products => { app.innerHTML = list(products) })
