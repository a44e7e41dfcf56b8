// Queued effects, and a button that shows only while the page is scrolled.
// Shows: Kettle 6
// Scrolled: Free delivery
import $ from 'jquery'
import { list } from '../shop.js'

$.getJSON('/api/products', products => $('#app').fadeOut(400, () => $('#app').html(list(products)).delay(300).slideDown(600)))
$('body').append('<a id="up" href="#app" style="display:none; position:fixed; top:0; right:0">Back to the top</a>')
$('body').append('<p id="offer" style="margin:2500px 0 300px; opacity:0">Free delivery</p>')
$(window).on('scroll', () => {
  $('#up').toggle(scrollY > 300)
  if (scrollY + innerHeight > $('#offer').offset().top) $('#offer').stop().animate({ opacity: 1 })
})
