package siteaudit

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"unicode"

	"github.com/chromedp/cdproto/emulation"
	cdppage "github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

const (
	markup  = `"'></q></title></script><img src=/x onerror=window.ran=1><script>window.ran=1</script>{{.}}`
	hostile = markup + "\x1b]0;title\a\x1b[2J\u009b2J\u202e\r\n"
)

// hostileReport has such text in every field that a site or a saved run fills, and 100 healthy pages.
func hostileReport(t *testing.T) *report.Report {
	const origin = "https://shop.example"
	c := &crawl{store: openStore(filepath.Join(t.TempDir(), "audit.db")), start: start{origin: origin}, partial: hostile, notes: []string{hostile}}
	t.Cleanup(c.store.conn.Close)
	add := func(p report.Page) {
		c.summary.Count(p)
		c.store.addPage(thisRun, p)
	}
	url, list := origin+"/"+hostile+"%E2%80%AE%C2%9B"+strings.Repeat("w", 300), []string{hostile}
	add(report.Page{
		URL: url, Type: report.TypePage, Status: 200, FoundOn: "javascript:window.ran=1", Words: 10,
		Title: hostile, Description: hostile, Canonical: "javascript:window.ran=1", Robots: hostile, Language: hostile, StructuredData: list,
		Missed: &audit.Miss{
			Words: 10, MissedWords: 5, Samples: list, Links: 1, MissedLinks: 1, LinkSamples: list,
			Title: hostile, Description: hostile, Canonical: hostile, StructuredData: list,
		},
	})
	add(report.Page{URL: origin + "/failed", Type: report.TypeFailure, Failure: hostile})
	for i := range 100 {
		add(report.Page{URL: fmt.Sprintf("%s/healthy-%02d", origin, i), Type: report.TypePage, Status: 200, Missed: new(audit.Miss)})
	}
	for _, kind := range []audit.Kind{audit.ScriptError, audit.DuplicateTitle} {
		c.store.addProblem(thisRun, report.Problem{URL: url, Kind: kind, Cause: hostile, Detail: hostile})
		c.store.addProblem(savedRun, report.Problem{URL: "javascript:window.ran=1", Kind: kind, Cause: hostile, Detail: hostile})
	}
	c.store.exec(`UPDATE problems SET change = iif(saved, 'fixed', 'new')`)
	c.store.queue([]target{{URL: hostile, State: leftForeign}}, fromSitemap, 0)
	return c.report(&report.Comparison{Site: hostile, New: 2, Fixed: 2})
}

func TestPageTextStaysTextInTheTerminalAndInJSON(t *testing.T) {
	t.Parallel()
	r := hostileReport(t)
	var text, saved bytes.Buffer
	testkit.Must(t, r.WriteText(&text, false))
	contains(t, text.String(), "onerror=window.ran=1>", "?]0;title??[2J?2J?")
	equal(t, "the first control character", strings.IndexFunc(text.String(), func(r rune) bool {
		return r != '\n' && (unicode.IsControl(r) || r == '\u202e')
	}), -1)

	testkit.Must(t, r.WriteJSON(&saved))
	equal(t, "the JSON is valid", json.Valid(saved.Bytes()), true)
	pages, details := 0, []string{}
	_, err := report.ReadJSON(&saved, func(report.Page) { pages++ }, func(p report.Problem) { details = append(details, p.Detail) })
	testkit.Must(t, err)
	equal(t, "pages", pages, 102)
	equal(t, "details", details, []string{hostile, hostile})
}

func TestTheReportInABrowser(t *testing.T) {
	t.Parallel()
	var html bytes.Buffer
	testkit.Must(t, hostileReport(t).WriteHTML(&html))
	s := newSite(t, map[string]string{"/": html.String()})
	path, err := cdp.Find("")
	testkit.Must(t, err)
	browser, err := cdp.Launch{Path: path}.Start(t.Context())
	testkit.Must(t, err)
	defer browser.Close()
	tab, err := browser.NewTab(t.Context(), "", func(cdp.Event) {})
	testkit.Must(t, err)
	eval := func(expression string) string {
		result, err := cdp.Call(t.Context(), tab.Session, runtime.Evaluate, runtime.EvaluateParams{Expression: "String(" + expression + ")", ReturnByValue: new(true)})
		var text string
		if err == nil {
			_ = json.Unmarshal(result.Result.Value, &text) // an exception gives ""
		}
		return text
	}
	open := func(query string, withScripts bool) {
		_, err := cdp.Call(t.Context(), tab.Session, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: !withScripts})
		testkit.Must(t, err)
		_, err = cdp.Call(t.Context(), tab.Session, cdppage.Navigate, cdppage.NavigateParams{URL: s.URL + query})
		testkit.Must(t, err)
		testkit.Eventually(t, "the report to load", func() bool { return eval(`location.search + document.readyState`) == query+"complete" })
	}
	const shownPages = `[...document.querySelectorAll('.page')].filter(row => row.checkVisibility()).length`

	open("?plain", false)
	contains(t, eval(`document.body.innerText`), markup, "What to do.", "/healthy-00", "50%", "This report is partial")
	equal(t, "without scripts: the filter is hidden, and pages shown", eval(`[filter.hidden, `+shownPages+`]`), "true,100")

	open("?scripted", true)
	for search, want := range map[string]string{"HEALTHY-99": "1", "script-error": "1", "healthy-1": "10", "no such page": "0"} {
		eval(fmt.Sprintf(`filter.firstElementChild.value = %q, filter.dispatchEvent(new Event('input'))`, search))
		equal(t, "pages shown for "+search, eval(shownPages), want)
	}
	eval(`filter.firstElementChild.value = '', filter.dispatchEvent(new Event('input')), document.querySelectorAll('details').forEach(d => d.open = true)`)
	equal(t, "images and scripts", eval(`[document.images.length, document.scripts.length]`), "0,1")
	equal(t, "the links' schemes", eval(`[...new Set([...document.links].map(a => a.protocol))].sort()`), "http:,https:")
	eval(`document.body.append(Object.assign(document.createElement('script'), {text: 'window.ran = 1'}), Object.assign(new Image(), {src: '/x'}))`)
	testkit.Eventually(t, "the image to be refused", func() bool { return eval(`document.images[0].complete`) == "true" })
	equal(t, "a script ran, though the policy forbids it", eval(`window.ran`), "undefined")
	equal(t, "requests", len(s.requests("")), 2)

	for width, look := range map[int64][2]string{360: {"light", "rgb(246, 245, 242)"}, 1200: {"dark", "rgb(22, 23, 26)"}} {
		_, err = cdp.Call(t.Context(), tab.Session, emulation.SetDeviceMetricsOverride, emulation.SetDeviceMetricsOverrideParams{Width: width, Height: 800, DeviceScaleFactor: 1})
		testkit.Must(t, err)
		_, err = cdp.Call(t.Context(), tab.Session, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: look[0]}}})
		testkit.Must(t, err)
		equal(t, fmt.Sprint("it fits a width of ", width), eval(`document.documentElement.scrollWidth <= innerWidth`), "true")
		equal(t, look[0], eval(`getComputedStyle(document.body).backgroundColor`), look[1])
	}
}
