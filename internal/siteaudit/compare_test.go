package siteaudit

import (
	"testing"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

// The saved run is of another address, and is also the sample of the JSON's first version.
func TestARunIsComparedWithASavedOneByPath(t *testing.T) {
	t.Parallel()
	s := newSite(t, map[string]string{
		"/":       article("Shared", "/mended", "/gone", "/skipped-gone", "/skipped-twin"),
		"/mended": article("Mended", "/gone"),
	})
	skip, err := ParsePaths("/skipped-*")
	testkit.Must(t, err)
	mute, err := ParseMute("script-error")
	testkit.Must(t, err)
	got, err := audited(t.Context(), Options{URL: s.URL, Skip: skip, Mute: []Mute{mute}, Compare: "testdata/v1/run.json"})
	testkit.Must(t, err)
	equal(t, "problems", got.problems, []string{
		"broken-link / fixed",     // the link has gone
		"broken-link / still",     // to /gone
		"broken-link / unchecked", // its target was skipped
		"broken-link /mended new",
		"duplicate-title / unchecked", // the other page was skipped
		"duplicate-title /skipped-twin unchecked",
		"no-title /mended fixed",
	})
	contains(t, got.text, "Against https://shop.example on 1 Dec 2026, 12:00 UTC: 1 new, 1 still there, 2 fixed, 3 not checked.")

	r := &report.Report{Head: got.Head}
	equal(t, "failing", Gate{Kinds: audit.Kinds}.Failing(r), 2)
	equal(t, "failing and new", Gate{Kinds: audit.Kinds, OnlyNew: true}.Failing(r), 1)
	others, err := ParseFailOn("script-error", "no-title")
	testkit.Must(t, err)
	equal(t, "failing of other kinds", Gate{Kinds: others}.Failing(r), 0)
}

func TestOnlyTheSavedSitesURLsAreMoved(t *testing.T) {
	t.Parallel()
	move := mover("https://example.com", "http://staging.example.com:8080")
	for text, want := range map[string]string{
		"https://example.com/a?to=https://example.com/b": "http://staging.example.com:8080/a?to=https://example.com/b",
		"a loop through example.com/a":                   "a loop through staging.example.com:8080/a",
		"404 https://cdn.example.com/a.js":               "404 https://cdn.example.com/a.js",
	} {
		equal(t, text, move(text), want)
	}
}
