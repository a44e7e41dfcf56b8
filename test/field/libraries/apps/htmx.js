// Fragments that load at once, after a delay, and when they are scrolled to.
// Shows: Kettle 12
// Scrolled: Kettle 24
import 'htmx.org'
