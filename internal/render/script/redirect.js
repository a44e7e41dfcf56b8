// A page that sends its reader elsewhere gives no snapshot, so its prerender metas go to the renderer as it leaves.

function sendMetas () {
  const elements = List.from(document.querySelectorAll('meta[name^="prerender-" i]')).slice(0, 100)
  signal('metas ' + stringify([...elements.map(({ name, content }) => ({ name: name.toLowerCase(), content: content.slice(0, 8192).toWellFormed() }))]))
}

const { stringify } = JSON

if (self === top && self.navigation) {
  listen(navigation, 'navigate', event => {
    if (event.destination.sameDocument) return
    sendMetas()
    NativePromise.resolve().then(sendMetas) // with those that the same script goes on to add
  })
}
