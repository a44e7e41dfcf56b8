// Package script holds the JavaScript that runs in pages and workers ahead of
// their own. It imports nothing else of this module.
package script

import (
	_ "embed" // for the sources below
	"strings"
)

// API is the expression for the object that Page and Worker leave behind.
const API = "__pagekiln"

// Binding names the function through which a page signals to the renderer.
const Binding = "__pagekilnSignal"

var (
	//go:embed work.js
	work string
	//go:embed clock.js
	clock string
	//go:embed sources.js
	sources string
	//go:embed lazy.js
	lazy string
	//go:embed confine.js
	confine string
	//go:embed styles.js
	styles string
	//go:embed snapshot.js
	snapshot string
	//go:embed outline.js
	outline string
	//go:embed page.js
	page string
	//go:embed worker.js
	worker string
)

// Page runs in every frame before the frame's own scripts.
var Page = enclose(work, clock, sources, lazy, confine, styles, snapshot, outline, page)

// Worker runs in every dedicated worker before its own script.
var Worker = enclose(work, clock, sources, worker)

// Isolated takes a snapshot from a world of its own, where nothing that the page
// has redefined applies. It cannot see closed shadow roots.
var Isolated = enclose(work, styles, snapshot, outline, "self."+API+" = { snapshot }")

// enclose joins files in one scope, which the page cannot see into.
func enclose(files ...string) string {
	return "(() => {'use strict'\n" + strings.Join(files, "\n") + "})()"
}
