// The data comes by long polling, so one request is always open.
// Shows: Kettle 6
// Lessons: 4
import { io } from 'socket.io-client'
import { app, list } from '../shop.js'

io({ transports: ['polling'] }).emit('watch', 1).on('products', products => { app.innerHTML = list(products) })
