// Diagrams whose code is imported on demand, with labels in SVG and in foreign objects.
// Shows: How it works
// Shows: Boil the water
// Shows: One kettle, please
import mermaid from 'mermaid'
import { app } from '../shop.js'

app.innerHTML = `<pre class="mermaid">flowchart LR\n A[Fill the kettle] --> B[Boil the water] --> C[Pour]</pre>
  <pre class="mermaid">sequenceDiagram\n Customer->>Shop: One kettle, please</pre>`
mermaid.initialize({ startOnLoad: false })
await mermaid.run()
app.prepend('How it works')
