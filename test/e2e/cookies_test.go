package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

func showsCookies(headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		answer(200, "saw "+r.Header.Get("Cookie"), headers...)(w, r)
	}
}

func TestIgnoredCookiesCostNoHitAndLoginsDo(t *testing.T) {
	t.Parallel()
	inStoringModes(t, showsCookies(fresh), func(t *testing.T, _ *site, g *gatewaytest.Local) {
		want(t, g.Get("/", "Cookie: _ga=1; _fbp=1"), 200, "bypass new", "saw ")
		want(t, g.Get("/", "Cookie: _ga_X1=2", "Cookie: OptanonConsent=a=b"), 200, "bypass_cache hit", "saw ")
		want(t, g.Do("POST", "/form", "", "Cookie: _ga=3"), 200, "bypass bypass", "saw _ga=3")
		for _, path := range []string{"/", "/new"} {
			r := g.Get(path, "Cookie: _ga=4; wordpress_logged_in_5d=ann")
			want(t, r, 200, "bypass bypass", "saw _ga=4; wordpress_logged_in_5d=ann")
			wantHeader(t, r.Header, "Cache-Status", `pagekiln; fwd=bypass; cookie="wordpress_logged_in_5d"; detail=cookie`)
		}
		want(t, g.Get("/new"), 200, "bypass new", "saw ")
		awaitActivity(t, g, `"name":"wordpress_logged_in_5d","set_by_origin":false,"requests":2`)
	})
}

func TestVaryCookieIsJudgedWithoutTheIgnoredOnes(t *testing.T) {
	t.Parallel()
	s := newSite(t, showsCookies(fresh, "Vary: Cookie"))
	g := gatewaytest.Start(t, proxied(s.URL, "mode: http"))
	want(t, g.Get("/", "Cookie: _ga=1"), 200, "bypass new", "saw ")
	r := g.Get("/", "Cookie: _ga=2; lang=de", "Cookie: unit=cm")
	want(t, r, 200, "bypass new", "saw lang=de; unit=cm")
	wantHeader(t, r.Header, "Cache-Status", `pagekiln; fwd=miss; stored; cookie="lang"`)
	want(t, g.Get("/", "Cookie: lang=de; _ga=3; unit=cm"), 200, "bypass_cache hit", "saw lang=de; unit=cm")
	want(t, g.Get("/"), 200, "bypass_cache hit", "saw ")
}

func TestACookiesNameStaysTextAndItsValueUnseen(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, proxied(newSite(t, answer(200, "page")).URL, "mode: ttl"))
	for cookie, shown := range map[string]string{`a"b\é, hit=1`: `a?b???? hit`, "a-bare-secret": "(unnamed)"} {
		wantHeader(t, g.Get("/", "Cookie: "+cookie).Header, "Cache-Status", `pagekiln; fwd=bypass; cookie="`+shown+`"; detail=cookie`)
	}
}

func TestOnlyStaticFilesHitForALogin(t *testing.T) {
	t.Parallel()
	inStoringModes(t, nil, func(t *testing.T, s *site, g *gatewaytest.Local) {
		for _, c := range []struct{ path, header, via string }{
			{"/a.css", "Content-Type: text/css", "bypass_cache hit"},
			{"/page.css", "Content-Type: text/html", "bypass bypass"},
			{"/avatar", "Content-Type: image/png", "bypass bypass"},
		} {
			s.become(answer(200, "file", fresh, c.header))
			want(t, g.Get(c.path), 200, "bypass new", "file")
			want(t, g.Get(c.path, "Cookie: sessionid=ann"), 200, c.via, "file")
		}
		s.become(showsCookies(fresh, "Content-Type: text/css", "Vary: Cookie"))
		g.Get("/theme.css")
		want(t, g.Get("/theme.css", "Cookie: sessionid=ann"), 200, "bypass bypass", "saw sessionid=ann")
	})
}

func TestOptInHeedsOnlyTheUsersOwnBypassCookies(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, proxied(newSite(t, answer(200, "page", optIn)).URL, "mode: opt_in, cookies: {bypass_add: [basket_*]}"))
	promote(t, g, "/", "page")
	want(t, g.Get("/", "Cookie: sessionid=ann"), 200, "bypass_cache hit", "page")
	wantReason(t, g.Get("/", "Cookie: basket_1=mug"), "cookie")
}

func TestTheSettingsThatChangeWhatIsStoredOrReused(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		mode, setting, request, response string
		with, without                    string // the second request's X-Render-Cache
	}{
		{"ttl", "store_set_cookie: true", asPerson, "Set-Cookie: a=1", "hit", "bypass"},
		{"http", "store_set_cookie: true", asPerson, "Set-Cookie: a=1", "hit", "bypass"},
		{"ttl", "store_no_cache: true", asPerson, "Cache-Control: no-cache", "hit", "bypass"},
		{"ttl", "cookies: {ignore: []}", "Cookie: _ga=1", "X-A: 1", "bypass", "hit"},
		{"http", "cookies: {bypass: []}", "Cookie: sessionid=1", "X-A: 1", "hit", "bypass"},
		{"http", "ignore_reload: true", "Cache-Control: no-cache", "X-A: 1", "hit", "new"},
		{"http", "ignore_reload: true", "Cache-Control: max-age=0", "X-A: 1", "hit", "new"},
	} {
		s := newSite(t, answer(200, "page", fresh, c.response))
		rule := fmt.Sprintf("    url_rules: [{match: /with, action: bypass, bypass: {cache: {%s}}}]\n", c.setting)
		g := gatewaytest.Start(t, proxied(s.URL, "mode: "+c.mode)+rule)
		for path, result := range map[string]string{"/with": c.with, "/without": c.without} {
			g.Get(path, c.request)
			if r := g.Get(path, c.request); r.Header.Get("X-Render-Cache") != result || result == "hit" && r.Header.Get("Set-Cookie") != "" {
				t.Errorf("%s %s: got %v", path, c.setting, r.Header)
			}
		}
	}
}

func TestTTLModeKeysOnWhatVaryNames(t *testing.T) {
	t.Parallel()
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		answer(200, "rsc"+r.Header.Get("RSC"), "Vary: RSC, Cookie")(w, r)
	})
	g := gatewaytest.Start(t, proxied(s.URL, "mode: ttl"))
	for _, via := range []string{"bypass new", "bypass_cache hit"} {
		want(t, g.Get("/", "RSC: 1"), 200, via, "rsc1")
		want(t, g.Get("/"), 200, via, "rsc")
	}
}

// Over HTTP/2, browsers and net/http send each cookie in a field of its own.
func TestSplitCookiesAreJudgedAsOne(t *testing.T) {
	t.Parallel()
	s := newSite(t, showsCookies(fresh, "Vary: Cookie"))
	g := gatewaytest.Start(t, proxied(s.URL, "mode: http"))
	want(t, g.Get("/", "Cookie: lang=de", "Cookie: _ga=1", "Cookie: unit=cm"), 200, "bypass new", "saw lang=de; unit=cm")
	want(t, g.Get("/", "Cookie: lang=de", "Cookie: _ga=1", "Cookie: unit=in"), 200, "bypass new", "saw lang=de; unit=in")
	want(t, g.Get("/", "Cookie: lang=de"), 200, "bypass new", "saw lang=de")
	want(t, g.Get("/", "Cookie: lang=de; unit=cm"), 200, "bypass_cache hit", "saw lang=de; unit=cm")
	for at := range 3 {
		cookies := slices.Insert([]string{"Cookie: lang=de", "Cookie: unit=cm"}, at, "Cookie: sessionid=ann")
		wantReason(t, g.Get("/", cookies...), "cookie")
		if got := s.last("/").CookiesNamed("sessionid"); len(got) != 1 || got[0].Value != "ann" {
			t.Errorf("of %q, the origin got %q", cookies, s.last("/").Header["Cookie"])
		}
	}
}

// awaitActivity waits, since a request is counted only after its answer has left.
func awaitActivity(t *testing.T, g *gatewaytest.Local, part string) {
	t.Helper()
	testkit.Eventually(t, "the activity to hold "+part, func() bool { return strings.Contains(g.Admin("/internal/activity", "").Body, part) })
}
