package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

const optIn = "X-Odac-Cache: 600"

func startOptIn(t *testing.T, handler http.HandlerFunc) (*site, *gatewaytest.Local) {
	s := newSite(t, handler)
	return s, gatewaytest.Start(t, proxied(s.URL, "mode: opt_in"))
}

// promote asks for a page until the stability guard has let it through.
func promote(t *testing.T, g *gatewaytest.Local, path, body string, headers ...string) {
	t.Helper()
	for _, via := range []string{"bypass bypass", "bypass new", "bypass_cache hit"} {
		want(t, g.Get(path, headers...), 200, via, body)
	}
}

func TestAnOptInPageIsServedAfterTwoEqualAnswers(t *testing.T) {
	t.Parallel()
	_, g := startOptIn(t, answer(200, "page", optIn, "Set-Cookie: sid=1", "X-Debug: 1", "Link: </a>", "X-Robots-Tag: all",
		`ETag: "v1"`, "Cache-Control: public", "Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT"))
	for range 2 {
		r := g.Get("/")
		wantHeader(t, r.Header, "Set-Cookie", "sid=1")
		wantHeader(t, r.Header, "X-Debug", "1")
		wantHeader(t, r.Header, "X-Odac-Cache", "")
	}
	r := g.Get("/", "Cookie: any=1")
	want(t, r, 200, "bypass_cache hit", "page")
	for name, value := range map[string]string{
		"X-Odac-Cache": "HIT", "Set-Cookie": "", "X-Debug": "", "Link": "</a>", "X-Robots-Tag": "all", "ETag": `"v1"`,
		"Cache-Control": "public", "Last-Modified": "Sun, 06 Nov 1994 08:49:37 GMT", "Content-Type": "text/html; charset=utf-8",
	} {
		wantHeader(t, r.Header, name, value)
	}
	want(t, g.Do("HEAD", "/", ""), 200, "bypass_cache hit", "")
	wantReason(t, g.Get("/?"), "query")
	wantReason(t, g.Get("/?utm_source=a"), "query")
	wantReason(t, g.Get("/", "Authorization: Basic eDp5"), "authorization")
	wantReason(t, g.Do("POST", "/", ""), "method")
}

func TestWhatOptInModeNeverStores(t *testing.T) {
	t.Parallel()
	s, g := startOptIn(t, nil)
	for i, c := range []struct {
		origin http.HandlerFunc
		reason string
	}{
		{answer(200, "x", fresh), "no-opt-in"},
		{answer(200, "x", "X-Odac-Cache: 0"), "no-opt-in"},
		{answer(200, "x", "X-Odac-Cache: soon"), "no-opt-in"},
		{answer(404, "x", optIn), "status"},
		{answer(200, "x", optIn, "Cache-Control: private"), "private"},
		{answer(200, "x", optIn, "Cache-Control: no-store"), "no-store"},
		{answer(200, "x", optIn, "Vary: Accept, Cookie"), "vary"},
		{answer(200, "", optIn), "empty"},
		{answer(200, prose(2<<20+1), optIn), "too-large"},
		{func(w http.ResponseWriter, r *http.Request) { answer(200, time.Now().String(), optIn)(w, r) }, "unstable"},
	} {
		s.become(c.origin)
		for range 3 {
			wantReason(t, g.Get(fmt.Sprint("/", i)), c.reason)
		}
	}
	s.become(answer(200, prose(2<<20), optIn))
	promote(t, g, "/at-the-limit", prose(2<<20))
}

func TestOneVisitorAskingTwiceProvesNothing(t *testing.T) {
	t.Parallel()
	_, g := startOptIn(t, func(w http.ResponseWriter, r *http.Request) {
		session := "given"
		if c, err := r.Cookie("sid"); err == nil {
			session = c.Value
		}
		answer(200, "token for "+session, optIn, "Set-Cookie: sid="+session)(w, r)
	})
	for _, cookie := range []string{"", "sid=given", "sid=ann", "sid=ann", "seen=1; sid=ann", "sid=ann; seen=2", "sid=bob"} {
		wantReason(t, g.Get("/", "Cookie: "+cookie), "unstable")
	}
}

func TestAPageForAHeaderCredentialIsNeverProved(t *testing.T) {
	t.Parallel()
	_, g := startOptIn(t, answer(200, "page", optIn))
	for range 3 {
		wantReason(t, g.Get("/", "X-Api-Key: k"), "unkeyed-header")
	}
}

func TestAnAnswerOfAnotherSortBreaksTheRun(t *testing.T) {
	t.Parallel()
	s, g := startOptIn(t, answer(200, "page", optIn, "Vary: Accept"))
	g.Get("/")
	s.become(answer(200, "page"))
	g.Get("/")
	s.become(answer(200, "page", optIn, "Vary: Accept"))
	promote(t, g, "/", "page")
}

func TestOptInVariantsAreProvedOneByOne(t *testing.T) {
	t.Parallel()
	_, g := startOptIn(t, func(w http.ResponseWriter, r *http.Request) {
		answer(200, "for "+r.Header.Get("X-Requested-With"), optIn, "Vary: X-Requested-With, Accept-Encoding")(w, r)
	})
	for _, via := range []string{"bypass bypass", "bypass new", "bypass_cache hit"} {
		want(t, g.Get("/"), 200, via, "for ")
		want(t, g.Get("/", "X-Requested-With: ajax"), 200, via, "for ajax")
	}
}

func TestRevalidationIsConditionalAnonymousAndAtMostOnceASecond(t *testing.T) {
	t.Parallel()
	s, g := startOptIn(t, answer(200, "page", optIn, `ETag: "v1"`))
	start := time.Now()
	promote(t, g, "/", "page")
	s.become(answer(304, "", optIn))
	testkit.Eventually(t, "two revalidations", func() bool {
		want(t, g.Get("/", "Cookie: sid=ann"), 200, "bypass_cache hit", "page")
		return len(s.asked("/")) >= 4
	})
	if took := time.Since(start); took < 2*time.Second {
		t.Fatalf("two revalidations within %v", took)
	}
	wantHeader(t, s.last("/").Header, "If-None-Match", `"v1"`)
	wantHeader(t, s.last("/").Header, "Cookie", "")
}

func TestAChangedOrWithdrawnPageLeavesTheCache(t *testing.T) {
	t.Parallel()
	for name, next := range map[string]http.HandlerFunc{
		"changed":   answer(200, "other", optIn),
		"withdrawn": answer(200, "page"),
		"private":   answer(200, "page", optIn, "Cache-Control: private"),
		"gone":      answer(404, "page", optIn),
		"withdrawn behind a 304": func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("ETag", `"v1"`)
			http.ServeContent(w, r, "a.html", time.Time{}, strings.NewReader("page"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, g := startOptIn(t, answer(200, "page", optIn, `ETag: "v1"`))
			promote(t, g, "/", "page")
			s.become(next)
			testkit.Eventually(t, "the origin's own answer", func() bool { return g.Get("/").Header.Get("X-Render-Source") == "bypass" })
		})
	}
}

func TestTheOptInTTLIsHard(t *testing.T) {
	t.Parallel()
	s, g := startOptIn(t, answer(200, "page", "X-Odac-Cache: 1"))
	g.Get("/")
	want(t, g.Get("/"), 200, "bypass new", "page")
	s.become(answer(500, "bad"))
	testkit.Eventually(t, "the page to expire", func() bool {
		r := g.Get("/")
		if r.Via() == "bypass_cache stale" {
			t.Fatal("it was served past its TTL")
		}
		return r.Status == 500
	})
}

func TestOptInPagesStayWithinTheMemoryBudget(t *testing.T) {
	t.Parallel()
	page := prose(1 << 20)
	s := newSite(t, answer(200, page, optIn))
	g := gatewaytest.Start(t, proxied(s.URL, "mode: opt_in")+`storage: {base_path: "{cache}", state_path: "{state}", memory_limit: 512KiB}`)
	g.Get("/")
	r := g.Get("/")
	want(t, r, 200, "bypass bypass", page)
	wantReason(t, r, "no-room")
}

func TestOptInPagesGoWhenTheOriginComesBackFromARestart(t *testing.T) {
	t.Parallel()
	s, g := startOptIn(t, answer(200, "page", optIn))
	promote(t, g, "/", "page")
	s.stop()
	wantText(t, g.Get("/other"), 502, "origin")
	want(t, g.Get("/"), 200, "bypass_cache hit", "page")
	s.revive(t)
	wantText(t, g.Get("/other"), 200, "page")
	testkit.Eventually(t, "the purge", func() bool { return g.Get("/").Header.Get("X-Render-Source") == "bypass" })
}

func TestADeployPurgesTheHost(t *testing.T) {
	t.Parallel()
	release := func(version string) http.HandlerFunc { return answer(200, version, "X-Version: "+version) }
	for _, deploy := range []string{"version_header: X-Version", "version_path: /version"} {
		s := newSite(t, release("v1"))
		yaml := proxied(s.URL, "mode: ttl") + "    deploy: {interval: 10ms, " + deploy + "}"
		g := gatewaytest.Start(t, yaml)
		testkit.Eventually(t, "the version to be read", func() bool { return len(s.asked("/"))+len(s.asked("/version")) >= 2 })
		want(t, g.Get("/page"), 200, "bypass new", "v1")
		want(t, g.Get("/page"), 200, "bypass_cache hit", "v1")
		s.become(release("v2"))
		testkit.Eventually(t, "the new release", func() bool { r := g.Get("/page"); return r.Body == "v2" && r.Via() == "bypass_cache hit" })

		g.Node.Close()
		s.become(release("v3"))
		g.Restart(yaml)
		testkit.Eventually(t, "a release made while the gateway was stopped", func() bool { return g.Get("/page").Body == "v3" })
	}
}
