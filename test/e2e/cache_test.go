package e2e

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

const fresh = "Cache-Control: max-age=600"

// inStoringModes runs a test in the two modes that store a first answer.
func inStoringModes(t *testing.T, handler http.HandlerFunc, test func(t *testing.T, s *site, g *gatewaytest.Local)) {
	for _, mode := range []string{"ttl, status_codes: [200, 302]", "http"} {
		t.Run(strings.Split(mode, ",")[0], func(t *testing.T) {
			s := newSite(t, handler)
			test(t, s, gatewaytest.Start(t, proxied(s.URL, "mode: "+mode)))
		})
	}
}

var zstdDecoder, _ = zstd.NewReader(nil) // fails only for a bad option

func unpack(t *testing.T, r gatewaytest.Reply) string {
	t.Helper()
	var from io.Reader = strings.NewReader(r.Body)
	var err error
	switch r.Header.Get("Content-Encoding") {
	case "gzip":
		from, err = gzip.NewReader(from)
	case "br":
		from = brotli.NewReader(from)
	case "zstd":
		var plain []byte
		plain, err = zstdDecoder.DecodeAll([]byte(r.Body), nil)
		from = bytes.NewReader(plain)
	}
	if err != nil {
		t.Fatal(err)
	}
	plain, err := io.ReadAll(from)
	if err != nil {
		t.Fatal(err)
	}
	return string(plain)
}

func gzipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	fmt.Fprint(w, text)
	w.Close()
	return b.String()
}

// written is the longest prose so far. Under the race detector, a mebibyte is slow to write.
var written struct {
	sync.Mutex
	text  strings.Builder
	lines int
}

// prose is text that compresses, but not to nothing.
func prose(size int) string {
	written.Lock()
	defer written.Unlock()
	for ; written.text.Len() < size; written.lines++ {
		written.text.WriteString("<p>line " + strconv.Itoa(written.lines*written.lines) + "</p>")
	}
	return written.text.String()[:size]
}

func TestAHitHasTheContractsHeadersAndSurvivesARestart(t *testing.T) {
	t.Parallel()
	s := newSite(t, answer(200, "page", "X-Own: 1", "X-Own: 2", "Set-Cookie: _ga=1"))
	yaml := proxied(s.URL, "mode: ttl")
	g := gatewaytest.Start(t, yaml)
	first := g.Get("/?b=2&a=1")
	want(t, first, 200, "bypass new", "page")
	wantHeader(t, first.Header, "Set-Cookie", "_ga=1")
	wantHeader(t, first.Header, "Cache-Status", "pagekiln; fwd=miss; stored")

	g.Restart(yaml)
	for _, tier := range []string{"disk", "memory"} {
		r := g.Do("GET", "/?a=1&utm_source=x&b=2", "", "Connection: close")
		want(t, r, 200, "bypass_cache hit", "page")
		wantReason(t, r, tier)
		wantHeader(t, r.Header, "X-Own", "1 | 2")
		wantHeader(t, r.Header, "Set-Cookie", "")
		wantHeader(t, r.Header, "Server", "pagekiln")
		wantHeader(t, r.Header, "ETag", first.Header.Get("ETag"))
		if age := r.Header.Get("Age"); age == "" || age != r.Header.Get("X-Cache-Age") || r.Header.Get("X-Request-ID") == "" || len(r.Header["Date"]) != 1 {
			t.Fatalf("the headers are %v", r.Header)
		}
	}
}

func TestOneCopyPerEncodingHoweverItIsAskedFor(t *testing.T) {
	t.Parallel()
	for _, size := range []int{4 << 10, 400 << 10} {
		page := prose(size)
		inStoringModes(t, answer(200, gzipped(page), fresh, "Content-Encoding: gzip", "Vary: Accept-Encoding", "Vary: accept-encoding"), func(t *testing.T, s *site, g *gatewaytest.Local) {
			for range 2 {
				for accept, coding := range map[string]string{
					"gzip": "gzip", "GZIP , deflate": "gzip", "gzip, deflate, br, zstd": "br", "zstd;q=0.9, gzip;q=0.5": "zstd",
					"br;q=0, *": "zstd", "identity": "", "gzip;q=0": "", "compress": "",
				} {
					r := g.Get("/", "Accept-Encoding: "+accept)
					wantHeader(t, r.Header, "Content-Encoding", coding)
					if len(r.Header["Vary"]) != 1 || unpack(t, r) != page {
						t.Fatalf("for %q: another page, or Vary is %q", accept, r.Header["Vary"])
					}
				}
			}
			s.wantAsked(t, "/", 1)
		})
	}
}

func TestAConditionalOrRangeRequestFirstStoresTheWholePage(t *testing.T) {
	t.Parallel()
	page := prose(100 << 10)
	serve := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"v1"`)
		w.Header().Set("Cache-Control", "max-age=600")
		http.ServeContent(w, r, "a.html", time.Unix(1e9, 0), strings.NewReader(page))
	}
	inStoringModes(t, serve, func(t *testing.T, s *site, g *gatewaytest.Local) {
		want(t, g.Get("/a", `If-None-Match: "v1"`), 304, "bypass new", "")
		want(t, g.Get("/b", "Range: bytes=3-7"), 206, "bypass new", page[3:8])
		for _, path := range []string{"/a", "/b"} {
			want(t, g.Get(path), 200, "bypass_cache hit", page)
			s.wantAsked(t, path, 1)
		}
		tail := g.Get("/a", "Range: bytes=-50000", "Accept-Encoding: gzip")
		want(t, tail, 206, "bypass_cache hit", page[len(page)-50000:])
		wantHeader(t, tail.Header, "Content-Range", "bytes 52400-102399/102400")
		want(t, g.Get("/a", "Range: bytes=200000-"), 416, "bypass_cache hit", "")
		want(t, g.Get("/a", "Range: bytes=0-1", `If-Range: "v0"`), 200, "bypass_cache hit", page)
		want(t, g.Get("/a", `If-None-Match: "x", W/"v1"`), 304, "bypass_cache hit", "")
		want(t, g.Get("/a", "If-Modified-Since: Sun, 09 Sep 2001 01:46:40 GMT"), 304, "bypass_cache hit", "")
		head := g.Do("HEAD", "/a", "")
		want(t, head, 200, "bypass_cache hit", "")
		wantHeader(t, head.Header, "Content-Length", "102400")
	})
}

func TestARangeOfAPageThatIsNotStoredComesFromTheOrigin(t *testing.T) {
	t.Parallel()
	serve := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "private")
		http.ServeContent(w, r, "a.bin", time.Time{}, strings.NewReader("0123456789"))
	}
	inStoringModes(t, serve, func(t *testing.T, _ *site, g *gatewaytest.Local) {
		for range 2 {
			want(t, g.Get("/", "Range: bytes=2-4"), 206, "bypass bypass", "234")
		}
	})
}

func TestWhatTTLModeNeverStores(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	g := gatewaytest.Start(t, proxied(s.URL, "mode: ttl")+"limits: {stored_body: 1KiB}")
	for i, c := range []struct {
		origin  http.HandlerFunc
		request string
		reason  string
	}{
		{answer(200, "x", "Cache-Control: max-age=60, private"), asPerson, "private"},
		{answer(200, "x", "Cache-Control: NO-STORE"), asPerson, "no-store"},
		{answer(200, "x", "Vary: *"), asPerson, "vary"},
		{answer(200, "x", "Cache-Control: no-cache"), asPerson, "no-cache"},
		{answer(200, "x", "Set-Cookie: a=1"), asPerson, "set-cookie"},
		{answer(200, "x", "Age: 999999"), asPerson, "no-freshness"},
		{answer(404, "x"), asPerson, "status"},
		{answer(200, "x"), "Cookie: sid=1", "cookie"},
		{answer(200, "x"), "Authorization: Basic eDp5", "authorization"},
		{answer(200, "x"), "X-Api-Key: k", "unkeyed-header"},
		{answer(200, "x"), "X-HTTP-Method-Override: DELETE", "unkeyed-header"},
		{answer(200, "you are 192.0.2.44"), "X-Forwarded-For: 192.0.2.44", "unkeyed-header"},
		{answer(200, "x"), "Forwarded: for=_a;host=evil.test", "unkeyed-header"},
		{answer(200, "x"), "X_Api_Key: k", "unkeyed-header"},
		{answer(200, prose(1025)), asPerson, "too-large"},
		{answer(200, prose(9000)), asPerson, "too-large"},
		{answer(200, gzipped(strings.Repeat("0", 500_000)), "Content-Encoding: gzip"), asPerson, "too-large"},
		{answer(200, "not gzip", "Content-Encoding: gzip"), asPerson, "encoding"},
	} {
		s.become(c.origin)
		path := fmt.Sprint("/", i)
		direct := gatewaytest.Do("GET", s.URL+path, "")
		r := g.Get(path, c.request)
		want(t, r, direct.Status, "bypass bypass", direct.Body)
		wantReason(t, r, c.reason)
		s.become(answer(200, "the next visitor's"))
		want(t, g.Get(path), 200, "bypass new", "the next visitor's")
	}
}

func TestARequestWithTooMuchToSearchForStoresNothing(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, proxied(newSite(t, answer(200, "page")).URL, "mode: ttl"))
	wantReason(t, g.Get("/", slices.Repeat([]string{"X-Filler: unechoed"}, 129)...), "unkeyed-header")
	wantReason(t, g.Get("/?"+strings.Repeat("utm_id=unechoed&", 129)), "unkeyed-header")
	want(t, g.Get("/?"+strings.Repeat("utm_id=unechoed&", 100), slices.Repeat([]string{"X-Filler: unechoed"}, 100)...), 200, "bypass new", "page")
}

func TestAnotherSpellingOfAURLCannotFillItsKey(t *testing.T) {
	t.Parallel()
	echo := func(w http.ResponseWriter, r *http.Request) { answer(200, r.Host+r.RequestURI, fresh)(w, r) }
	inStoringModes(t, echo, func(t *testing.T, _ *site, g *gatewaytest.Local) {
		ask := func(host, path string) gatewaytest.Reply { return g.Get(path, "Host: "+host) }
		wantReason(t, ask("shop.test", "/evil/../a"), "url-spelling")
		wantReason(t, ask("SHOP.test.", "/a"), "url-spelling")
		want(t, ask("shop.test:666", "/a"), 200, "bypass new", "shop.test:666/a")
		want(t, ask("shop.test", "/a"), 200, "bypass new", "shop.test/a")
	})
}

func TestWhatAProxySaysOfTheSiteIsKeyed(t *testing.T) {
	t.Parallel()
	echo := func(w http.ResponseWriter, r *http.Request) {
		answer(200, "by "+r.Header.Get("X-Forwarded-Scheme"), fresh)(w, r)
	}
	inStoringModes(t, echo, func(t *testing.T, _ *site, g *gatewaytest.Local) {
		want(t, g.Get("/", "X-Forwarded-Scheme: ftp"), 200, "bypass new", "by ftp")
		want(t, g.Get("/"), 200, "bypass new", "by ")
	})
}

func TestATrackingParameterReachesTheOriginButNoOtherVisitor(t *testing.T) {
	t.Parallel()
	redirect := func(w http.ResponseWriter, r *http.Request) {
		answer(302, "", fresh, "Location: /new?"+r.URL.RawQuery)(w, r)
	}
	inStoringModes(t, redirect, func(t *testing.T, _ *site, g *gatewaytest.Local) {
		wantHeader(t, g.Get("/old?utm_source=x").Header, "Location", "/new?utm_source=x")
		wantHeader(t, g.Get("/old").Header, "Location", "/new?")
	})
}

func TestTheOriginsAgeCountsAgainstFreshness(t *testing.T) {
	t.Parallel()
	inStoringModes(t, answer(200, "page", "Cache-Control: max-age=1800", "Age: 1000"), func(t *testing.T, _ *site, g *gatewaytest.Local) {
		g.Get("/")
		r := g.Get("/")
		var ttl, age int
		if _, err := fmt.Sscanf(r.Header.Get("Age")+r.Header.Get("Cache-Status"), "%dpagekiln; hit; ttl=%d", &age, &ttl); err != nil || age < 1000 || ttl > 800 {
			t.Fatalf("the headers are %v", r.Header)
		}
	})
}

func TestVariantsAreKeptApartAndPurgedTogether(t *testing.T) {
	t.Parallel()
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		answer(200, r.Header.Get("X-A")+r.Header.Get("X-B")+prose(2000), fresh, "Vary: X-A", "Vary: X-B")(w, r)
	})
	g := gatewaytest.Start(t, proxied(s.URL, "mode: http"))
	visit := func(via string) {
		t.Helper()
		for _, v := range []string{"11", "12", "21"} {
			r := g.Get("/?b=1&a=2", "X-A: "+v[:1], "X-B: "+v[1:], "Accept-Encoding: br")
			r.Body = unpack(t, r)
			want(t, r, 200, via, v+prose(2000))
			wantHeader(t, r.Header, "Vary", "X-A, X-B, Accept-Encoding, Accept")
		}
	}
	visit("bypass new")
	visit("bypass_cache hit")
	purgeURL(t, g.Gateway, "/?b=1&a=2", false)
	visit("bypass new")
}

func TestHTTPModeValidatesAndInvalidates(t *testing.T) {
	t.Parallel()
	s := newSite(t, answer(200, "page", "Cache-Control: no-cache", `ETag: "v1"`, "X-Round: 1"))
	g := gatewaytest.Start(t, proxied(s.URL, "mode: http"))
	want(t, g.Get("/"), 200, "bypass new", "page")

	s.become(answer(304, "", fresh, "X-Round: 2", "Set-Cookie: _ga=2"))
	r := g.Get("/")
	want(t, r, 200, "bypass_cache new", "page")
	wantHeader(t, s.last("/").Header, "If-None-Match", `"v1"`)
	wantHeader(t, r.Header, "Set-Cookie", "_ga=2")
	r = g.Get("/")
	want(t, r, 200, "bypass_cache hit", "page")
	wantHeader(t, r.Header, "X-Round", "2")
	wantHeader(t, r.Header, "Set-Cookie", "")

	s.become(answer(303, "", "Location: /"))
	want(t, g.Do("POST", "/form", "a=1"), 303, "bypass bypass", "")
	wantText(t, g.Get("/", "Cache-Control: only-if-cached"), 504, "only-if-cached")
}

func TestTheDoorsDoNotShareTheOriginsAnswers(t *testing.T) {
	t.Parallel()
	inStoringModes(t, answer(200, "page", fresh, "Content-Security-Policy: default-src 'self'", "X-Robots-Tag: noindex", "Set-Cookie: _ga=1"), func(t *testing.T, s *site, g *gatewaytest.Local) {
		for _, via := range []string{"bypass new", "bypass_cache hit"} {
			r := g.Get("/render?url=http://shop.test/", "X-Render-Key: secret", "Cookie: sid=1")
			want(t, r, 200, via, "page")
			wantHeader(t, r.Header, "X-Robots-Tag", "noindex")
			wantHeader(t, r.Header, "Content-Security-Policy", "")
			wantHeader(t, r.Header, "Set-Cookie", "")
		}
		wantHeader(t, s.last("/").Header, "Cookie", "")
		wantHeader(t, s.last("/").Header, "X-Render-Key", "")
		wantHeader(t, g.Get("/", "Host: shop.test").Header, "Content-Security-Policy", "default-src 'self'")
	})
}

func TestALargeBodyOfUnknownLengthIsStoredOrStreamedWhole(t *testing.T) {
	t.Parallel()
	large := prose(13 << 20)
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		answer(200, map[string]string{"/fits": large[:9<<20], "/over": large}[r.URL.Path])(w, r)
	})
	g := gatewaytest.Start(t, proxied(s.URL, "mode: ttl")+"limits: {stored_body: 10MiB}")
	want(t, g.Get("/fits"), 200, "bypass new", large[:9<<20])
	want(t, g.Get("/fits"), 200, "bypass_cache hit", large[:9<<20])
	for range 2 {
		want(t, g.Get("/over"), 200, "bypass bypass", large)
	}
}

func TestACookieCountsOnWhicheverLineItIs(t *testing.T) {
	t.Parallel()
	inStoringModes(t, answer(200, "page", "Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT"), func(t *testing.T, _ *site, g *gatewaytest.Local) {
		wantReason(t, g.Get("/", "Cookie: ", "Cookie: sid=ann"), "cookie")
	})
}

func TestAnEntryKeepsNothingOfTheRequestsBuffer(t *testing.T) {
	t.Parallel()
	inStoringModes(t, answer(200, "page", fresh), func(t *testing.T, _ *site, g *gatewaytest.Local) {
		l := dial(t, g.Addr)
		const start, keyed = "GET / HTTP/1.1\r\nHost: shop.test\r\n", "x-forwarded-host: a.test\r\n"
		want(t, l.write(start+keyed+"\r\n").reply(), 200, "bypass new", "page")
		want(t, l.write(start+"A: 1\r\n"+keyed+"\r\n").reply(), 200, "bypass_cache hit", "page")
	})
}
