// Without WebGL this throws. With it, a frame loop runs for ever.
// Shows: Kettle 6
import { BoxGeometry, Mesh, MeshNormalMaterial, PerspectiveCamera, Scene, WebGLRenderer } from 'three'
import { app, list, load } from '../shop.js'

const renderer = new WebGLRenderer()
const camera = new PerspectiveCamera().translateZ(3)
const box = new Mesh(new BoxGeometry(), new MeshNormalMaterial())
const scene = new Scene().add(box)
renderer.setAnimationLoop(time => {
  box.rotation.y = time / 1000
  renderer.render(scene, camera)
})
app.innerHTML = list(await load('products'))
app.prepend(renderer.domElement)
