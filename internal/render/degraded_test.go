package render

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"image/png"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/cdproto/har"
)

func TestABrokenPageIsMarkedDegraded(t *testing.T) {
	s := newSite(t)
	s.file("/broken/", http.StatusInternalServerError, "")
	s.HandleFunc("/dropped", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	s.HandleFunc("/short", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", "100")
		fmt.Fprint(w, "only this")
	})
	for _, s.public = range []string{"https://shop.example", "http://shop.example"} {
		r := s.show(`fetch('/broken/api').then(() => put('sorry'))`).ended(EndedSettled, DegradedData).has("[sorry]")
		if want := []string{"500 " + s.public + "/broken/api"}; !slices.Equal(r.Report.Failed, want) {
			t.Errorf("failed requests %q, want %q", r.Report.Failed, want)
		}
		s.show(`fetch('/dropped').catch(() => put('sorry'))`).ended(EndedSettled, DegradedData).has("[sorry]")
		s.show(`fetch('/short').then(r => r.text()).catch(() => put('sorry'))`).ended(EndedSettled, DegradedData).has("[sorry]")
		s.render(s.add(`text<script src="/broken/app.js"></script>`)).ended(EndedSettled, DegradedScript)
	}
	s.render(s.add(shell(`<noscript>Turn JavaScript on</noscript><div> </div>`, ``))).ended(EndedSettled, DegradedBlank)

	s.configure("render: {timeout: 2s}")
	r := s.show(`put('partial'); fetch('/never')`).ended(EndedTimeout, DegradedTimeout).has("[partial]")
	if want := []string{"unanswered http://shop.example/never"}; !slices.Equal(r.Report.Failed, want) {
		t.Errorf("failed requests %q, want %q", r.Report.Failed, want)
	}
}

func TestHarmlessFailuresDoNotDegradeAPage(t *testing.T) {
	other := newSite(t)
	other.file("/widget", http.StatusBadGateway, "")
	s := newSite(t, `render: {ignored_requests: ["*/optional"], allowed_private_hosts: ["`+other.Listener.Addr().String()+`"]}`)
	s.file("/optional", http.StatusInternalServerError, "")
	var tries atomic.Int32
	s.HandleFunc("/flaky", func(w http.ResponseWriter, _ *http.Request) {
		if tries.Add(1) == 1 {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
	s.show(`put('up'); fetch('/absent'); fetch('/optional'); fetch('` + other.URL + `/widget', {mode: 'no-cors'})
		fetch('/flaky').then(() => fetch('/flaky'))
		const abort = new AbortController; fetch('/never', abort).catch(() => {}); ask('x', '50ms').then(() => abort.abort())`).settled()
	s.render(s.add(`<img src="/only.png">`)).settled()
}

func TestAnEndlessLoopFailsAndTheNextRenderWorks(t *testing.T) {
	s := newSite(t, "render: {timeout: 1s}")
	if _, err := s.try(s.add(shell("", `for (;;);`))); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v, want a timeout", err)
	}
	s.configure()
	s.show(`put('fine')`).settled().has("[fine]")
}

func TestErrorsInThePageAreReported(t *testing.T) {
	s := newSite(t)
	r := s.show(`put('up'); console.log('chatter'); console.error('bad\nline', 7); Promise.reject(new Error('rejected'))
		setTimeout(() => { throw new RangeError('from a timer') }, 100)
		setTimeout(() => { for (let i = 0; i < 50; i++) console.error(i + 'x'.repeat(9000)) }, 200); missing()`).settled()
	all := strings.Join(r.Report.Console, "\n")
	for _, want := range []string{"bad line 7", "rejected", "RangeError: from a timer", "missing is not defined", "shop.example/page/1"} {
		if !strings.Contains(all, want) {
			t.Errorf("%q is missing from %s", want, all)
		}
	}
	if strings.Contains(all, "chatter") || len(r.Report.Console) != maxNotes || len(all) > maxNotes*(maxNoteLength+10) {
		t.Errorf("%d notes in %d bytes: %s", len(r.Report.Console), len(all), all)
	}
}

func TestCaptureGivesPictureAndTraffic(t *testing.T) {
	s := newSite(t)
	c, err := shared.Capture(t.Context(), s.cfg, s.job(s.add(shell("", `document.body.style.background = '#f00'; ask('four').then(put)`))), true)
	if err != nil {
		t.Fatal(err)
	}
	picture, err := png.Decode(bytes.NewReader(c.PNG))
	if err != nil {
		t.Fatal(err)
	}
	if red, green, _, _ := picture.At(900, 900).RGBA(); picture.Bounds().Dx() != 1920 || red != 0xffff || green != 0 {
		t.Errorf("a picture of %v, coloured %v", picture.Bounds(), picture.At(900, 900))
	}
	// A full Chrome also asks for an icon.
	entries := slices.DeleteFunc(c.HAR("test").Log.Entries, func(e *har.Entry) bool { return strings.HasSuffix(e.Request.URL, "/favicon.ico") })
	if len(entries) != 2 || entries[1].Request.URL != "https://shop.example/say/four?after=0s" || entries[1].Response.BodySize != 4 {
		t.Fatalf("entries: %+v", entries)
	}
	for _, e := range entries {
		for _, h := range e.Request.Headers {
			if h.Value == testToken {
				t.Errorf("the archive gives away %s", h.Name)
			}
		}
	}
}

func TestTheReportSaysWhatFailedAndWhoThrew(t *testing.T) {
	s := newSite(t, `render: {ignored_requests: ["*/optional.js"]}`)
	s.file("/widget", http.StatusOK, `<script>inWidget()</script>`, "Content-Type", "text/html")
	r := s.render(s.add(shell(`<link rel="stylesheet" href="/gone.css"><script src="/optional.js"></script><script src="/gone.js"></script><iframe src="/widget"></iframe>`,
		`put('up'); onload = () => { for (let i = 0; i < 50; i++) console.error(i); inPage() }`))).settled()
	for _, want := range []string{"404(stylesheet) " + s.public + "/gone.css", "404(script) " + s.public + "/gone.js", "404(ignored) " + s.public + "/optional.js"} {
		if !slices.Contains(r.Report.Failed, want) {
			t.Errorf("%q is missing from %q", want, r.Report.Failed)
		}
	}
	for _, want := range []string{"In a frame: Uncaught ReferenceError: inWidget", "Uncaught ReferenceError: inPage"} {
		if !slices.ContainsFunc(r.Report.Console, func(line string) bool { return strings.HasPrefix(line, want) }) {
			t.Errorf("%q is missing from %q", want, r.Report.Console)
		}
	}
}
