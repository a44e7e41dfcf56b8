package e2e

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// release is a site's files by path. The index is the answer to any other path.
type release map[string]http.HandlerFunc

func script(code string) http.HandlerFunc {
	return answer(200, code, "Content-Type: text/javascript", "Cache-Control: no-store")
}

var (
	shopIndex = answer(200, `<!doctype html><title>Shop</title><nav>`+strings.Repeat(`<a href="/c">A category</a> `, 200)+
		`</nav><div id="app">Loading</div><footer>`+strings.Repeat("<p>Small print.</p>", 100)+`</footer><script src="/app.js"></script>`)
	goodRelease = release{
		"/app.js": script(`import('/chunk.js').then(m => m.draw(), e => { console.error(e); app.innerHTML = '<h1>Something went wrong</h1>' })`),
		"/chunk.js": script(`export const draw = () => fetch('/api').then(r => r.json())
			.then(text => { app.innerHTML = '<h1>Mug</h1><p>' + text }, () => { app.textContent = 'No products' })`),
		"/api": answer(200, `"`+strings.Repeat("Thrown by hand. ", 20)+`"`, "Content-Type: application/json"),
	}
)

// serve answers with the release's files, and else with those of the good one.
func (files release) serve(w http.ResponseWriter, r *http.Request) {
	for _, h := range []http.HandlerFunc{files[r.URL.Path], goodRelease[r.URL.Path], shopIndex} {
		if h != nil {
			h(w, r)
			return
		}
	}
}

func TestABrokenReleaseNeverReplacesAGoodSnapshot(t *testing.T) {
	t.Parallel()
	backend := s3mem.New()
	if err := backend.CreateBucket("pages"); err != nil {
		t.Fatal(err)
	}
	bucket := httptest.NewServer(gofakes3.New(backend).Server())
	t.Cleanup(bucket.Close)
	s := newSite(t, goodRelease.serve)
	yaml := rendering(s.URL, "cache: {ttl: 1ns, expired: {strategy: stale_if_error}}") + s3YAML(bucket.URL)
	g := gatewaytest.Start(t, yaml)
	const host = "Host: shop.test"

	for name, broken := range map[string]release{
		"bundle-missing": {"/app.js": answer(404, "")},
		"bundle-is-html": {"/app.js": shopIndex},
		"bundle-throws":  {"/app.js": script(`missing.name`)},
		"chunk-missing":  {"/chunk.js": answer(404, "")},
		"chunk-is-html":  {"/chunk.js": shopIndex},
		"chunk-throws":   {"/chunk.js": script(`null.name`)},
		"api-401":        {"/api": answer(401, "")},
		"api-404":        {"/api": answer(404, "")},
		"api-challenge":  {"/api": answer(403, "<h1>Are you human?</h1>")},
		"api-is-html":    {"/api": answer(200, "<h1>Are you human?</h1>")},
		"xhr-is-html": {"/api": answer(200, "<h1>Are you human?</h1>"), "/chunk.js": script(`export function draw () {
			const request = new XMLHttpRequest(); request.open('GET', '/api'); request.setRequestHeader('Accept', 'application/json, */*')
			request.onload = () => { app.textContent = 'No products' }; request.send() }`)},
	} {
		t.Run(name, func(t *testing.T) {
			s.become(goodRelease.serve)
			wantDrawn(t, g.Get("/"+name, asBot, host), "rendered new", "Thrown by hand")
			s.become(broken.serve)
			r := g.Get("/"+name, asBot, host)
			wantDrawn(t, r, "cache stale", "Thrown by hand")
			wantReason(t, r, "degraded-broken")
		})
	}

	t.Run("a page that got shorter is taken", func(t *testing.T) {
		s.become(goodRelease.serve)
		wantDrawn(t, g.Get("/short", asBot, host), "rendered new", "Thrown by hand")
		s.become(release{"/api": answer(200, `"Sold out"`, "Content-Type: application/json")}.serve)
		wantDrawn(t, g.Get("/short", asBot, host), "rendered new", "Sold out")
	})

	t.Run("the copy may be in S3 alone", func(t *testing.T) {
		witness := gatewaytest.Start(t, "roles: [gateway]\n"+yaml) // it cannot render
		testkit.Eventually(t, "the upload", func() bool { return witness.Get("/api-401", asBot, host).Via() == "cache stale" })
		s.become(release{"/api": answer(403, "")}.serve)
		r := gatewaytest.Start(t, yaml).Get("/api-401", asBot, host)
		wantDrawn(t, r, "cache stale", "Thrown by hand")
		wantReason(t, r, "degraded-broken")
	})
}
