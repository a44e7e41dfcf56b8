package audit

import (
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/page"
)

func failure(path, why string, tooLarge bool) render {
	return render{page.Rendered{URL: shop + path, Address: shop + path, Failure: why, TooLarge: tooLarge}}
}

func TestFailedRendersAndServerErrors(t *testing.T) {
	refused := func(path, port string) render {
		return failure(path, "fetching "+shop+path+": read tcp 10.0.0.1:"+port+"->10.0.0.2:80: connection reset by peer", false)
	}
	play(t, map[string]scene{
		"one failure on two pages":   raises("render-failed: fetching * read tcp *->*: connection reset by peer", refused("/a", "40001"), refused("/b?c=d", "40002")),
		"a 500 with all else wrong":  raises("origin-error: 500 Internal Server Error", answer("/a", 500, "Not found").logs("Uncaught Error: x").degraded("blank")),
		"a 429":                      raises("origin-error: 429 Too Many Requests", answer("/a", 429, "")),
		"a real 404 without a title": clean(answer("/a", 404, "<h1>Not found</h1>").logs("Uncaught Error: x")),
		"a page behind a login":      clean(answer("/a", 401, ""), answer("/b", 403, "")),
		"a healthy page":             clean(mug("")),
	})
}

func TestDegraded(t *testing.T) {
	shell := func(path string) render { return answer(path, 200, "Loading") }
	data := func(name string) render {
		return shell("/mugs/"+name).degraded("data-failed").fails("401 "+shop+"/api/me", "503 https://ads.example/x", "503 "+shop+"/api/v2/mugs/"+name+"?t=1")
	}
	play(t, map[string]scene{
		"one API on two pages": raises("degraded: a request for data failed: 503 shop.example/api/v2/mugs/*", data("red"), data("blue")),
		"a script":             raises("degraded: a script did not load: 502 shop.example/app.*.js", shell("/a").degraded("script-failed").fails("502(script) "+shop+"/app.3f9a.js")),
		"a bundle that is gone": raises("degraded: the page lost its content: 404 shop.example/lib.js",
			shell("/a").degraded("broken").fails("404(script) "+shop+"/lib.js").logs("Uncaught ReferenceError: lib is not defined")),
		"a bundle that throws": raises("degraded: the page is blank: TypeError: x is not a function",
			shell("/a").degraded("blank").fails("401 "+shop+"/api/me").logs("noise", "Uncaught TypeError: x is not a function at "+shop+"/app.js:1:2")),
		"a request without end": raises("degraded: the page did not finish within render.timeout: unanswered shop.example/feed",
			shell("/a").degraded("timeout").fails("404 "+shop+"/api", "unanswered "+shop+"/feed")),
		"a shell that no cache has judged": raises("degraded: the page lost its content: TypeError: x is not a function",
			titled("/a", "Shop", "<nav>Menu</nav><main></main>").logs("TypeError: x is not a function")),
		"a shell behind a login, which is not indexed": clean(titled("/a", "Account", noIndex+"Loading").degraded("broken").fails("401 " + shop + "/api/me")),
		"no evidence":               raises("degraded: the page is blank", shell("/a").degraded("blank").fails("404(image) "+shop+"/a.png")),
		"failures that did no harm": clean(mug("").fails("401 " + shop + "/api/me").logs("Could not sign in")),
	})
}

func TestAFailedOrDegradedRenderHasNoFacts(t *testing.T) {
	for _, r := range []render{failure("/a", "no", false), mug("").degraded("timeout")} {
		if f, _ := Check(r.Rendered); f.Status != 0 || f.Title != "" || f.URL != r.URL {
			t.Errorf("got %+v", f)
		}
	}
}

func TestScriptErrors(t *testing.T) {
	const stack = " at draw (" + shop + "/app.js:1:20) at " + shop + "/app.js:3:4"
	throws := func(path, message string) render { return healthy(path, "").logs("Uncaught " + message + stack) }
	play(t, map[string]scene{
		"an exception": raises("script-error: TypeError: Cannot read properties of null (reading 'map')",
			throws("/map", "TypeError: Cannot read properties of null (reading 'map')"), throws("/b", "(in promise) TypeError: Cannot read properties of null (reading 'map')")),
		"ids, names and addresses": raises("script-error: Error: no price for '*' (item *) in *",
			throws("/mugs/red", "Error: no price for 'red' (item 7) in /api/red"), throws("/mugs/blue-mug", "Error: no price for 'blue-mug' (item 3f2a-bcde) in "+shop+"/api?x=1")),
		"quoted JSON": raises("script-error: SyntaxError: Unexpected token '<', * is not valid JSON",
			throws("/a", `SyntaxError: Unexpected token '<', "<html><hea"... is not valid JSON`), throws("/b", `SyntaxError: Unexpected token '<', "<!doctype "... is not valid JSON`)),
		"codes are kept apart": {pages: []render{throws("/a", "Error: Minified React error #418; visit https://react.dev/errors/418?args[]=a"), throws("/b", "Error: Minified React error #31")},
			want: []string{"script-error: Error: Minified React error #31", "script-error: Error: Minified React error #418; visit *"}},
		"a module that is missing": raises("script-error: TypeError: Failed to fetch dynamically imported module: *",
			throws("/a", "(in promise) TypeError: Failed to fetch dynamically imported module: https://cdn.example/a.js")),
		"what is only logged": clean(mug("").logs("Warning: each child needs a key", "TypeError: x is not a function"+stack)),
		"a frame's error":     clean(mug("").logs("In a frame: Uncaught Error: no advert")),
		"what a renderer causes": clean(throws("/a", "(in promise) TypeError: Failed to fetch"), throws("/b", "ReferenceError: gtag is not defined"),
			throws("/c", "(in promise) NotAllowedError: play() failed"), throws("/d", "(in promise) TypeError: Failed to register a ServiceWorker for scope ('x')"),
			throws("/e", "(in promise) AbortError: signal is aborted without reason"), throws("/f", "TypeError: window.fbq is not a function"),
			mug("").logs("Uncaught (in promise)", "Uncaught (in promise) Event ("+shop+"/a:1)", "Uncaught (in promise) ("+shop+"/a:1)")),
	})
}

func TestFailedRequests(t *testing.T) {
	photo := func(name string) render {
		return healthy("/"+name, `<img src="photos/2024/`+name+`.jpg">`).fails("404(image) " + shop + "/photos/2024/" + name + ".jpg")
	}
	play(t, map[string]scene{
		"a script, and the error that follows": raises("request-failed: not-a-script shop.example/chart.js",
			mug("").fails("not-a-script(script) "+shop+"/chart.js?v=1").logs("Uncaught ReferenceError: Chart is not defined")),
		"a style sheet of a sibling host": raises("request-failed: 500 static.shop.example/site.css", mug("").fails("500(stylesheet) https://static.shop.example/site.css")),
		"a folder of images":              raises("request-failed: 404 shop.example/photos/*/*", photo("red"), photo("blue")),
		"icons and beacons":               clean(mug(`<link rel="icon" href="/logo.png">`).fails("404(image) "+shop+"/favicon.ico", "404(image) "+shop+"/logo.png", "404(image) "+shop+"/hit.gif")),
		"other sites":                     clean(mug(`<img src="https://ads.example/a.gif">`).fails("404(script) https://ads.example/a.js", "network-error(image) https://ads.example/a.gif")),
		"data that the page does without": clean(mug("").fails("401 "+shop+"/api/me", "404 "+shop+"/api/reviews", "not-json "+shop+"/en-US.json", "unanswered "+shop+"/poll")),
		"ignored, retried or a CDN's":     clean(mug("").fails("404(ignored) "+shop+"/a.js", "503(script) "+shop+"/b.js", "404(script) "+shop+"/cdn-cgi/c.js", "404(font) "+shop+"/d.woff2")),
	})
}

func TestSecondOpinion(t *testing.T) {
	slow, patient := mug(""), mug("")
	slow.Snapshot.Report.SecondOpinion, patient.Snapshot.Report.Ended = []string{`missing text: "Price"`}, "patient"
	play(t, map[string]scene{"a difference": raises("second-opinion", slow), "a patient render by choice": clean(patient)})
}

func TestNoTitle(t *testing.T) {
	play(t, map[string]scene{
		"none":                        raises("no-title", answer("/a", 200, longText)),
		"an empty one":                raises("no-title", answer("/a", 200, "<title> \n</title>"+longText)),
		"a drawing's or a template's": raises("no-title", answer("/a", 200, "<svg><title>Logo</title></svg><template><title>Later</title></template>"+longText)),
		"one in the body":             clean(answer("/a", 200, "<body><svg><title/></svg>"+longText+"<title>Mug</title>")),
		"a page that is not indexed":  clean(answer("/a", 200, noIndex+longText)),
		"files that are not HTML":     clean(answer("/a", 200, "{}").header("Content-Type", "application/json"), answer("/b", 200, "Not found").header("Content-Type", "text/plain")),
	})
}

func TestTooLarge(t *testing.T) {
	padding := func(size int) string { return "<!--" + strings.Repeat("x", size) + "-->" }
	play(t, map[string]scene{
		"past what Googlebot reads": raises("too-large: over 2 MB of HTML", mug(padding(2<<20))),
		"past the gateway's limit":  raises("too-large: over limits.rendered_page", failure("/a", "the page is too large: its snapshot is over 9 bytes (limits.rendered_page)", true)),
		"just under":                clean(mug(padding(2<<20 - 2000))),
		"downloads": clean(answer("/a.pdf", 200, padding(3<<20)).header("Content-Type", "application/pdf"),
			failure("/a.zip", "the page is too large: it is over 9 bytes (limits.stored_body)", true)),
	})
}

func TestStructuredData(t *testing.T) {
	const context = `"@context": "https://schema.org"`
	bad := func(cause string, texts ...string) (s scene) {
		s.want = []string{"bad-structured-data: " + cause}
		for _, text := range texts {
			s.pages = append(s.pages, mug(jsonLD(text)))
		}
		return s
	}
	play(t, map[string]scene{
		"a comma too many":   bad("it is not valid JSON", `{`+context+`, "@type": "Product",}`),
		"escaped as HTML":    bad("it is not valid JSON", `{&quot;@type&quot;: 1}`),
		"cut short":          bad("it is not valid JSON", `{"name": "Mug`),
		"encoded twice":      bad("it is not a JSON object", `"{\"@type\": \"Product\"}"`),
		"no context":         bad("it has no @context", `{"@type": "Product"}`),
		"none in one of two": bad("it has no @context", `[{`+context+`, "@type": "Product"}, {"@type": "Offer"}]`),
		"no type":            bad("it has no @type", `{`+context+`, "name": "Mug"}`),
		"none in a graph":    bad("it has no @type", `{`+context+`, "@graph": [{"@type": "Product"}, {"name": "Mug"}]}`),
		"every good form": clean(mug(jsonLD(`{`+context+`, "@graph": [{"@type": ["Product", "Thing"]}, {"@id": "#mug", "name": "Mug"}]}`) +
			jsonLD(`[{`+context+`, "@type": "Offer"}, {`+context+`, "@graph": {"@type": "Person"}}]`) + jsonLD(`{`+context+`, "type": "Brand"}`) +
			jsonLD("/*<![CDATA[*/ {"+context+`, "@type": "Event"} /*]]>*/`) + jsonLD(`{`+context+`, "@graph": []}`))),
		"placeholders and other JSON": clean(mug(jsonLD(" ") + jsonLD("{}") + jsonLD("[]") + jsonLD("null") + `<script type="application/json">{,}</script>`)),
	})
}

func TestEveryKindIsDescribed(t *testing.T) {
	for i, kind := range Kinds {
		if kind.Title() == "" || kind.Advice() == "" || kind.Severity() == "" || i > 0 && kind.Severity() == Error && Kinds[i-1].Severity() == Warning {
			t.Errorf("%s lacks a description, or is an error that follows a warning", kind)
		}
	}
}

func TestADownloadIsNoPage(t *testing.T) {
	download := &page.Snapshot{
		Status: 200, Header: page.Header{{Name: "Content-Type", Value: "text/html"}}, Body: []byte("<p>An export"), Report: page.Report{Ended: "not-html"},
	}
	if facts, problems := Check(page.Rendered{URL: shop + "/export", Snapshot: download}); facts.IsHTML || facts.Status != 200 || problems != nil {
		t.Errorf("got %+v and %v", facts, problems)
	}
}
