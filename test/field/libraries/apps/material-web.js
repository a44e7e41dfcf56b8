// Components with adopted sheets, nested slots and a modal dialog.
// Shows: Kettle 2
// Shows: We deliver to your area
import '@material/web/button/filled-button.js'
import '@material/web/checkbox/checkbox.js'
import '@material/web/dialog/dialog.js'
import '@material/web/list/list-item.js'
import '@material/web/list/list.js'
import '@material/web/textfield/outlined-text-field.js'
