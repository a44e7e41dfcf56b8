// WebGL is drawn by the processor here, and one frame can take a second. A loop of
// frames paints nothing that a snapshot holds, so after its first few it draws on a
// displayed canvas only once the page has read one back.

const DRAWN_FRAMES = 2
const DRAW_CALLS = ['clear', 'drawArrays', 'drawElements', 'drawArraysInstanced', 'drawElementsInstanced', 'drawRangeElements', 'blitFramebuffer']

function limitWebGL () {
  let drawn = 0
  let lastFrame = 0
  let readBack = false
  const draw = (native, context, args) => {
    if (clock.frameTime && clock.frameTime !== lastFrame) {
      lastFrame = clock.frameTime
      drawn++
    }
    if (!clock.frameTime || drawn <= DRAWN_FRAMES || readBack || !context.canvas.isConnected) apply(native, context, args)
  }
  const read = () => { readBack = true }
  const hooked = new Set()
  after(HTMLCanvasElement.prototype, 'getContext', context => {
    const methods = context?.drawArrays && Reflect.getPrototypeOf(context)
    if (!methods || hooked.has(methods)) return
    hooked.add(methods)
    for (const name of DRAW_CALLS) around(methods, name, draw)
    after(methods, 'readPixels', read)
    for (const name of ['toDataURL', 'toBlob']) after(HTMLCanvasElement.prototype, name, (_, canvas) => canvas === context.canvas && read())
  })
}
