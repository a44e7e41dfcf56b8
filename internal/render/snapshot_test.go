package render

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestShadowRootsAreFlattened(t *testing.T) {
	s := newSite(t)
	s.render(s.add(shell(
		`<x-card><b slot="head">Head</b>body<i slot="nowhere">unslotted</i></x-card><x-card></x-card>
		<div><template shadowrootmode="open">open <slot></slot></template>light</div>
		<p><template shadowrootmode="closed">declared closed</template></p>`,
		`customElements.define('x-inner', class extends HTMLElement { connectedCallback () { this.attachShadow({mode: 'open'}).innerHTML = '<u><slot></slot></u>' } })
		customElements.define('x-card', class extends HTMLElement { connectedCallback () {
			const root = this.attachShadow({mode: 'closed'})
			root.innerHTML = '<h2><slot name="head">Fallback</slot></h2><x-inner><slot></slot></x-inner>'
		} })`,
	))).settled().has(
		`<x-card><h2><b slot="head">Head</b></h2><x-inner><u>body</u></x-inner></x-card>`,
		`<x-card><h2>Fallback</h2><x-inner><u></u></x-inner></x-card>`, `<div>open light</div>`, `<p>declared closed</p>`,
	).lacks("unslotted", "shadowrootmode", "<slot")
}

func TestScriptsGoAndDataStays(t *testing.T) {
	s := newSite(t)
	path := s.add(shell(`<link rel="modulepreload" href="/m.js"><link rel="preload" as="script" href="/p.js"><link rel="canonical" href="/c">
		<script type="application/ld+json" id="ld"></script><svg><script>1 + 1</script></svg><template><script>2 + 2</script></template>
		<form><input name="childNodes"><input name="attributes"><script></script></form><textarea id="area"></textarea><a href="next">next</a>`,
		`ld.textContent = JSON.stringify({name: '</scr' + 'ipt>'}); area.textContent = '<scr' + 'ipt>sample()'`))
	s.render(path).has("<!DOCTYPE html><html>", `{"name":"\u003c/script>"}`, `&lt;script&gt;sample()</textarea>`, `rel="canonical"`,
		`<form><input name="childNodes"><input name="attributes"></form>`, `<a href="next">`).
		lacks("JSON.stringify", "preload", "1 + 1", "2 + 2", "<base")

	s.configure("render: {strip_scripts: false}")
	s.render(path).has("JSON.stringify", "modulepreload")
}

func TestSnapshotsAreUTF8(t *testing.T) {
	s := newSite(t)
	s.file("/old", http.StatusOK, `<!DOCTYPE HTML PUBLIC "-//W3C//DTD HTML 4.01//EN" "http://www.w3.org/TR/html4/strict.dtd">`+
		"<meta http-equiv=Content-Type content='text/html; charset=koi8-r'><p>\xcd\xc9\xd2", "Content-Type", "text/html")
	s.render("/old").answers(http.StatusOK, "Content-Type", "text/html; charset=utf-8").
		has("мир", `<head><meta charset="utf-8">`, `PUBLIC "-//W3C//DTD HTML 4.01//EN" "http://www.w3.org/TR/html4/strict.dtd">`).lacks("koi8")
	s.show(`put('\udc00'); console.error('\ud800')`).settled().has("[\ufffd]")
}

func TestAStrictPolicyDoesNotHinderTheRenderer(t *testing.T) {
	s := newSite(t)
	s.script("/app.js", `setTimeout(() => { document.body.attachShadow({mode: 'closed'}).append('strict') }, 1000)`)
	s.render(s.add(`<!doctype html><body><script src="/app.js"></script><script>document.title = 'inline ran'</script>`,
		"Content-Security-Policy", "default-src 'none'; script-src 'self'; require-trusted-types-for 'script'")).
		settled().has("<body>strict</body>").lacks("inline ran")
}

func TestPagesThatRedefineTheBuiltInsAreStillRendered(t *testing.T) {
	s := newSite(t)
	s.show(`Array.prototype.find = Array.prototype.findLastIndex = Array.from = () => -1; delete NodeList.prototype.forEach
		setTimeout(put, 2000, 'old library')`).settled().has("[old library]")

	r := s.show(`ask('hostile', '100ms').then(put)
		Document.prototype.getAnimations = String.prototype.toWellFormed = () => { throw new Error('no') }`).ended("networkIdle", "").has("[hostile]").lacks("<script")
	if len(r.Report.Console) != 2 {
		t.Errorf("want a note on the wait and one on the snapshot: %q", r.Report.Console)
	}
}

func TestPageSize(t *testing.T) {
	s := newSite(t, "limits: {rendered_page: 4MiB}")
	s.show(`main.title = '\xe9'.repeat(1.5e6); put('end')`).settled().has("[end]")
	s.configure("limits: {rendered_page: 64KiB}")
	for _, html := range []string{shell("", `main.title = '\xe9'.repeat(5e4)`), shell("", `main.title = 'e'.repeat(8e4)`), strings.Repeat(" ", 8e4)} {
		if _, err := s.try(s.add(html)); !errors.Is(err, ErrTooLarge) || !strings.Contains(err.Error(), "limits.rendered_page") {
			t.Errorf("got %v, want ErrTooLarge and the name of the limit", err)
		}
	}
}

func TestMetasSetStatusAndFields(t *testing.T) {
	s := newSite(t)
	metas := func(status string, fields ...string) result {
		html := `<meta name="prerender-status-code" content="` + status + `">`
		for _, f := range fields {
			html += `<meta name="prerender-header" content="` + f + `">`
		}
		return s.render(s.add(`<meta charset="utf-8">` + html + "text"))
	}
	metas("410").answers(http.StatusGone).has("text").lacks("prerender")
	metas("301", "location: /größe x").answers(http.StatusMovedPermanently, "Location", "/gr%C3%B6%C3%9Fe%20x")
	r := metas("101", "Set-Cookie: a=1", "X-A: 1&#13;&#10;X-B: 2", "Content-Length: 1", "no colon", "X-Robots-Tag: noindex").
		answers(http.StatusOK, "Set-Cookie", "", "X-A", "", "Content-Length", "", "X-Robots-Tag", "noindex")
	if len(r.Report.Console) != 5 || !r.Report.NoIndex {
		t.Errorf("want five refusals and noindex: %+v", r.Report)
	}
}

func TestTheOriginsStatusAndSafeFieldsAreKept(t *testing.T) {
	s := newSite(t)
	s.file("/gone", http.StatusNotFound, shell("", `put('not here')`), "Content-Type", "text/html",
		"X-Robots-Tag", "noindex", "Set-Cookie", "id=1", "X-Secret", "1", "ETag", `"shell"`, "Surrogate-Key", "a b")
	r := s.render("/gone").answers(http.StatusNotFound, "X-Robots-Tag", "noindex", "Set-Cookie", "", "X-Secret", "", "ETag", "").has("[not here]")
	if !slices.Equal(r.Tags, []string{"a", "b"}) || !r.Report.NoIndex {
		t.Errorf("tags %q, report %+v", r.Tags, r.Report)
	}
	if n := len(s.requests("/gone")); n != 1 {
		t.Errorf("the origin was asked %d times", n)
	}
}

func TestRedirectsByScriptAreRelayed(t *testing.T) {
	s := newSite(t)
	const to = "https://shop.example/new?a=1"
	s.show(`location.replace('/new?a=1')`).answers(http.StatusFound, "Location", to).ended(EndedRedirect, "")
	s.show(`ask('x').then(() => setTimeout(() => { location.href = '/new?a=1' }, 500))`).answers(http.StatusFound, "Location", to)
	s.render(s.add(`<meta http-equiv="refresh" content="0; url=/new?a=1">`)).answers(http.StatusFound, "Location", to)

	s.show(`history.replaceState(null, '', '/else'); location.hash = 'x'; put('stays')`).answers(http.StatusOK).settled().has("[stays]")
	s.show(`location.href = 'shopapp://open'; ask('stays').then(put)`).answers(http.StatusOK).settled().has("[stays]")
	s.show(`if (document.cookie) ask('again').then(put); else { document.cookie = 'ok=1'; location.reload() }`).answers(http.StatusOK).settled().has("[again]")
	if _, err := s.try(s.add(shell("", `location.reload()`))); err == nil || !strings.Contains(err.Error(), "reloading") {
		t.Errorf("a page that reloads for ever: %v", err)
	}
}

func TestWhatNeedsNoBrowserCostsNoTab(t *testing.T) {
	s := newSite(t)
	s.ownRenderer()
	s.file("/moved", http.StatusPermanentRedirect, "", "Location", "/new")
	s.file("/down", http.StatusServiceUnavailable, "<p>down", "Content-Type", "text/html")
	s.file("/feed", http.StatusOK, "<feed/>\xff", "Content-Type", "application/atom+xml")
	s.file("/export", http.StatusOK, "<p>saved", "Content-Type", "text/html", "Content-Disposition", "attachment; filename=a.html")
	s.render("/moved").answers(http.StatusPermanentRedirect, "Location", "/new").ended(EndedRedirect, "")
	s.render("/down").answers(http.StatusServiceUnavailable).ended(EndedOriginError, "")
	s.render("/export").answers(http.StatusOK, "Content-Disposition", "attachment; filename=a.html").ended(EndedNotHTML, "")
	if r := s.render("/feed").answers(http.StatusOK, "Content-Type", "application/atom+xml"); string(r.Body) != "<feed/>\xff" {
		t.Errorf("the body became %q", r.Body)
	}
	if stats := s.renderer.Stats(); stats.Warm+stats.Busy != 0 {
		t.Errorf("a tab was opened: %+v", stats)
	}
}

func TestTheURLReachesPageAndOriginAsWritten(t *testing.T) {
	s := newSite(t)
	s.file("/", http.StatusOK, shell("", `put(location.href)`), "Content-Type", "text/html")
	for _, target := range []string{"/a%2Fb/c?q=1%262", "/a|b/(c)?x=a;b"} {
		s.render(target).settled()
		if len(s.requests(target)) != 1 {
			t.Errorf("the origin was not asked for %s", target)
		}
	}
	s.render("/a%2Fb?q=1%262").has("[https://shop.example/a%2Fb?q=1%262]")
	s.render("/old?_escaped_fragment_=/a%26b&z=1").has("[https://shop.example/old?z=1#!/a&amp;b]")
	s.render("/old?_escaped_fragment_=").has("[https://shop.example/old]")
}

func TestDimensionsSetViewportAndUserAgent(t *testing.T) {
	s := newSite(t)
	job := s.job(s.add(shell(`<meta name="viewport" content="width=device-width">`, `put(innerWidth + 'x' + innerHeight === '1920x1080' && matchMedia('(min-width: 1900px)').matches && main.offsetWidth > 1900 ? 'wide' : innerWidth > 300 && innerWidth < 600 && 'narrow'); put(/Mobile.*Prerender/.test(navigator.userAgent))`)))
	s.run(job).has("[wide][false]")
	job.Dim = 2
	s.run(job).has("[narrow][true]")
}

func TestOnlyNoindexAndNoneKeepAPageOut(t *testing.T) {
	for rules, want := range map[string]bool{
		"NoIndex, follow": true, "googlebot: none": true, "max-image-preview:none, noindex": true,
		"index, max-image-preview: none": false, "noimageindex": false,
	} {
		if noIndex(rules) != want {
			t.Errorf("%q: got %v", rules, !want)
		}
	}
}
