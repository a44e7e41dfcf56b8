// Package script holds the JavaScript that runs in pages and workers ahead of
// their own. It imports nothing else of this module.
package script

import (
	"embed"
	"slices"
	"strings"
)

// API is the expression for the object that Page and Worker leave behind.
const API = "__pagekiln"

// Binding names the function through which a page signals to the renderer.
const Binding = "__pagekilnSignal"

//go:embed *.js
var files embed.FS

var inSnapshot = []string{"dom", "survey", "css", "styles", "selectors", "cascade", "snapshot", "visible", "maths", "surroundings", "outline"}

var inPage = slices.Concat([]string{
	"work", "clock", "sources", "animations", "journal", "rotations", "pace", "arrival", "scroll", "confine", "webgl",
}, inSnapshot, []string{"page", "redirect", "window"})

// Page runs in every frame before the frame's own scripts.
var Page = enclose("const PATIENT = false", inPage, "")

// PatientPage is Page without its clock: timers, frames and animations are the browser's own.
var PatientPage = enclose("const PATIENT = true", inPage, "")

// Worker runs in every dedicated worker before its own script.
var Worker = enclose("", []string{"work", "clock", "sources", "worker"}, "")

// Isolated takes a snapshot from a world of its own, where nothing that the page
// has redefined applies. It cannot see closed shadow roots.
var Isolated = enclose("", append([]string{"work"}, inSnapshot...), "self."+API+" = { snapshot }")

// enclose joins files in one scope, which the page cannot see into.
func enclose(first string, names []string, last string) string {
	parts := []string{"(() => {'use strict'", first}
	for _, name := range names {
		source, err := files.ReadFile(name + ".js")
		if err != nil {
			panic(err) // a misspelt name, which any test shows
		}
		parts = append(parts, string(source))
	}
	return strings.Join(append(parts, last, "})()"), "\n")
}
