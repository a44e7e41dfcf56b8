// One frame loads at once, and one when it is scrolled to.
// Shows: Kettle 6
// Scrolled: Kettle 12
import '@hotwired/turbo'
