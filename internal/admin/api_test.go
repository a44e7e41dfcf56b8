package admin_test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/recache"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

func TestPurgesAndListings(t *testing.T) {
	t.Parallel()
	onBothIndexes(t, func(t *testing.T, index string) {
		g := gatewaytest.Start(t, newSite(t).plain()+index).Gateway
		paths := []string{"/a?x=1&y=2", "/blog/1", "/blog/2", "/c"}
		equal(t, "at first", cached(g, paths...), "new new new new")
		for _, step := range []struct {
			fields  string
			entries int
			then    string
		}{
			{`"urls": ["HTTP://Example.com:80/a?y=2&utm_source=z&x=1#top"]`, 1, "new hit hit hit"},
			{`"prefixes": ["http://example.com/blog/"]`, 2, "hit new new hit"},
			{`"prefixes": ["/blog/2"], "tags": ["page-c"]`, 2, "hit hit new new"},
			{`"tags": ["all"], "soft": true, "dimension_ids": [0]`, 4, "new new new new"},
		} {
			done := data[admin.Invalidated](t, g.Admin("/internal/cache/invalidate", `{"host_id": 1, `+step.fields+"}"))
			equal(t, step.fields, fmt.Sprint(*done.Entries, " ", cached(g, paths...)), fmt.Sprint(step.entries, " ", step.then))
		}

		seen := map[string]bool{}
		for cursor, more := "", true; more; more = cursor != "" {
			page := data[admin.Listing](t, g.Admin("/internal/cache/urls?host_id=1&limit=1&search=BLOG&kind=ttl&only=fresh&cursor="+cursor, ""))
			for _, e := range page.Items {
				seen[e.URL] = true
			}
			cursor = page.Cursor
		}
		equal(t, "listed", seen, map[string]bool{"http://example.com/blog/1": true, "http://example.com/blog/2": true})
		equal(t, "summary", data[admin.Summary](t, g.Admin("/internal/cache/summary", "")).Items[0].ByStatus, map[int]int{200: 4})

		data[admin.Invalidated](t, g.Admin("/internal/cache/invalidate-all", `{"host_id": 1}`))
		equal(t, "after the whole host", cached(g, paths...), "new new new new")
	})
}

func TestPurgeFindsAQueryKeyedAsSent(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, strings.Replace(newSite(t).plain(), "enabled: true", "enabled: true, mode: http", 1)).Gateway
	equal(t, "before", cached(g, "/?b=1&a=2", "/?b=1&a=2"), "new hit")
	g.Admin("/internal/cache/invalidate", `{"host_id": 1, "urls": ["http://example.com/?b=1&a=2"]}`)
	equal(t, "after", cached(g, "/?b=1&a=2"), "new")
}

func TestBadRequestsNameTheFieldAndApplyNothing(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, newSite(t).plain()+"limits: {admin_urls: 3, admin_request: 1KiB}").Gateway
	cached(g, "/a")
	const good = `"http://example.com/a"`
	for _, route := range []string{"invalidate", "recache"} {
		for body, want := range map[string]string{
			`{"host_id": 1, "urls": [` + good:           "400 body: not valid JSON",
			`{"host_id": 1, "urls": [` + good + `]} {}`: "400 body: not valid JSON",
			`[]`:                       "400 body: must be a JSON object",
			`{"urls": [` + good + `]}`: "400 host_id: is required",
			`{"host_id": "1", "urls": [` + good + `]}`:                              "400 host_id: expected an integer",
			`{"host_id": 9, "urls": [` + good + `]}`:                                "400 host_id: no enabled host",
			`{"host_id": 1, "urls": [` + good + `], "dimension_ids": [0, 7]}`:       "400 dimension_ids: host 1 has no dimension 7",
			`{"host_id": 1, "urls": [` + good + `], "dimension_id": 7}`:             "400 dimension_id: unknown field",
			`{"host_id": 1, "urls": [` + good + `, "http://other.test/"]}`:          "400 urls[1]: ",
			`{"host_id": 1, "urls": [` + good + `, "example.com/b"]}`:               "400 urls[1]: ",
			`{"host_id": 1, "urls": []}`:                                            "400 urls",
			`{"host_id": 1, "urls": [` + strings.Repeat(good+",", 3) + good + `]}`:  "limits.admin_urls (3)",
			`{"host_id": 1, "urls": [` + strings.Repeat(good+",", 50) + good + `]}`: "413 the body is larger than limits.admin_request",
		} {
			contains(t, refusal(g.Admin("/internal/cache/"+route, body)), want)
		}
	}
	for request, want := range map[string]string{
		`invalidate {"host_id": 1, "urls": [` + good + `], "tags": ["a b"]}`:       "400 tags[0]: ",
		`invalidate {"host_id": 1, "prefixes": ["/", "http://example.com.evil/"]}`: "400 prefixes[1]: ",
		`invalidate-all {"host_id": 1, "urls": []}`:                                "400 urls: unknown field",
		`recache {"host_id": 1, "urls": [` + good + `], "priority": "bothit"}`:     "400 priority: ",
		`sitemap {"host_id": 1, "url": "http://other.test/sitemap/1"}`:             "400 url: ",
		`sitemap {"host_id": 1, "url": "http://example.com/page"}`:                 "not a sitemap",
		`sitemap {"host_id": 1, "url": "http://example.com/sitemap/50001"}`:        "limits.sitemap_urls (50000)",
		`sitemap {"host_id": 1, "url": "http://example.com/broken"}`:               "502 url: http://example.com/broken: the site answered 500",
		"urls?host_id=1&limit=0": "400 limit: ", "urls?host_id=1&cursor=%21": "400 cursor: ", "urls?host_id=1&serch=a": "400 serch: unknown",
		"queue?host_id=1&state=x": "400 state: ", "summary?host_id=2": "400 host_id: ", "origin?url=http://other.test/": "400 url: ",
		"invalidate": "405 ", "nothing": "404 ",
	} {
		route, body, _ := strings.Cut(request, " ")
		contains(t, refusal(g.Admin("/internal/cache/"+route, body)), want)
	}
	equal(t, "still cached", cached(g, "/a"), "hit")
	equal(t, "nothing queued or run", fmt.Sprint(queueOf(t, g).Items, data[admin.Status](t, g.Admin("/status", "")).Queues.Daemon), "[] {0 0 0 0}")
}

func refusal(r gatewaytest.Reply) string {
	return fmt.Sprint(r.Status, " ", strings.TrimPrefix(r.Body, `{"success":false,"message":"`))
}

func TestEveryRouteButTheOpenOnesNeedsTheKey(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, newSite(t).plain()).Gateway
	description := admin.ReadDescription(t)
	description.Paths["/debug/pprof/heap"] = map[string]admin.Operation{"get": {}}
	for path, methods := range description.Paths {
		for method, op := range methods {
			for _, key := range []string{"", "site-key", gatewaytest.AdminKey + "x"} {
				r := gatewaytest.Do(strings.ToUpper(method), "http://"+g.AdminAddr+path, "{}", "X-Internal-Auth: "+key)
				equal(t, path+" is refused", r.Status == http.StatusUnauthorized, op.Security == nil || path == "/recache")
			}
			for _, p := range op.Parameters {
				name := p.Name + strings.TrimPrefix(p.Ref, "#/components/parameters/")
				if r := g.Admin(path+"?"+name+"=", ""); strings.Contains(r.Body, "unknown parameter") {
					t.Errorf("%s does not take %s", path, name)
				}
			}
		}
	}
	equal(t, "pprof", g.Admin("/debug/pprof/heap", "").Status, http.StatusOK)
	preflight := gatewaytest.Do(http.MethodOptions, "http://"+g.AdminAddr+"/internal/scheduler/pause", "", "Origin: http://other.test", "Access-Control-Request-Method: POST")
	equal(t, "another site", preflight.Header.Get("Access-Control-Allow-Origin"), "")
}

func TestGeneratedKeyIsKeptAndWorksWithCurl(t *testing.T) {
	t.Parallel()
	yaml := strings.Replace(newSite(t).plain(), "roles", "client_ip: {trusted_proxies: 127.0.0.1}\nroles", 1) + "internal: {}"
	g := gatewaytest.Start(t, yaml)
	file := filepath.Join(g.Dir, "state", "admin.key")
	key, _ := os.ReadFile(file)
	if info, err := os.Stat(file); err != nil || info.Mode().Perm() != 0o600 || len(key) < 20 {
		t.Fatalf("got %v, %v", info, err)
	}
	g.Restart(yaml)
	g.Get("/old-page", "Host: example.com", "X-Forwarded-Proto: https")
	out, err := exec.Command("curl", "-sS", "--noproxy", "*", "-X", "POST", "http://"+g.AdminAddr+"/internal/cache/invalidate",
		"-H", "X-Internal-Auth: "+strings.TrimSpace(string(key)), "-H", "Content-Type: application/json",
		"-d", "{\n \"host_id\": 1,\n \"urls\": [\"https://example.com/old-page\"],\n \"dimension_ids\": []\n }").CombinedOutput()
	equal(t, "answer", fmt.Sprint(string(out), err), `{"success":true,"data":{"host_id":1,"entries_invalidated":1}}`+"\n<nil>")
	equal(t, "key in the log", strings.Contains(g.Log(), strings.TrimSpace(string(key))), false)
}

func TestPrerenderClientsRecacheWithTheRenderKey(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, "roles: [gateway]\nhosts: [{id: 1, domain: example.com, render_key: one}, {id: 2, domain: other.test, render_key: two}]").Gateway
	for body, want := range map[string]string{
		`{"prerenderToken": "one", "url": "https://example.com/a", "extra": 1}`:                          `"entries_enqueued":2`,
		`{"prerenderToken": "one", "urls": ["https://example.com/b"], "adaptiveType": "mobile"}`:         `"entries_enqueued":1`,
		`prerenderToken=one&url=https%3A%2F%2Fexample.com%2Fc`:                                           `"entries_enqueued":2`,
		`{"prerenderToken": "one", "urls": ["https://example.com/never", "https://other.test/"]}`:        "401 urls[1]: ",
		`{"prerenderToken": "one", "urls": ["https://example.com/never"], "url": "https://nobody.test"}`: "400 url: ",
		`{"prerenderToken": "", "url": "https://example.com/never"}`:                                     "401 prerenderToken: ",
	} {
		contains(t, refusal(gatewaytest.Do(http.MethodPost, "http://"+g.AdminAddr+"/recache", body)), want)
	}
	equal(t, "jobs", queueOf(t, g).Counts[recache.High], 5)
}

func TestAFormIsHeldToTheSameLimitAsJSON(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, "roles: [gateway]\nhosts: [{id: 1, domain: example.com, render_key: one}]").Gateway
	const url = "&urls%5B%5D=https://example.com/a;b"
	for fields, want := range map[string]string{
		strings.Repeat(url, 10_000):     `"entries_enqueued":2`,
		strings.Repeat(url, 10_001):     "400 url or urls: 10001 is more than limits.admin_urls (10000)",
		"&url=https://example.com/100%": "400 url: a % in a form",
	} {
		contains(t, refusal(gatewaytest.Do(http.MethodPost, "http://"+g.AdminAddr+"/recache", "prerenderToken=one"+fields)), want)
	}
}

func TestKillMidwayLosesNoQueuedURL(t *testing.T) {
	t.Parallel()
	const pages = 300
	onBothIndexes(t, func(t *testing.T, index string) {
		s, midway := newSite(t), make(chan struct{})
		var held atomic.Bool
		s.before = func(r *http.Request) {
			if r.URL.Path == "/p/100" && !held.Swap(true) {
				close(midway)
				<-r.Context().Done()
			}
		}
		g := gatewaytest.StartProcess(t, s.plain()+index+"recache: {lease: 1s}")
		result := data[recache.SitemapResult](t, g.Admin("/internal/cache/sitemap", fmt.Sprintf(`{"host_id": 1, "url": "http://example.com/sitemap/%d"}`, pages)))
		equal(t, "queued", result.Enqueued, pages)
		<-midway
		g.Kill()
		g.Start()
		drain(t, g.Gateway)
		for i := range pages {
			path := fmt.Sprint("/p/", i)
			equal(t, path, cached(g.Gateway, path), "hit")
		}
	})
}

func TestTwoDaemonsShareAQueueAndItsPause(t *testing.T) {
	t.Parallel()
	s, redis := newSite(t), redistest.Start(t)
	yaml := s.plain() + "redis: {addr: " + redis.Addr + "}\n"
	a, b := gatewaytest.Start(t, yaml+"eg_id: a").Gateway, gatewaytest.Start(t, yaml+"eg_id: b").Gateway
	a.Admin("/internal/scheduler/pause", "{}")
	b.Admin("/internal/cache/sitemap", `{"host_id": 1, "url": "http://example.com/sitemap/50"}`)
	equal(t, "paused", fmt.Sprint(queueOf(t, b).Paused, queueOf(t, a).Counts[recache.Normal]), "true 50")
	b.Admin("/internal/scheduler/resume", "{}")
	drain(t, a)
	for i := range 50 {
		equal(t, "fetches", s.fetched(fmt.Sprint("/p/", i)), 1)
	}

	redis.Kill()
	contains(t, refusal(a.Admin("/internal/cache/recache", `{"host_id": 1, "urls": ["http://example.com/"]}`)), "503 redis is unavailable")
	contains(t, data[admin.Status](t, a.Admin("/status", "")).Queues.Error, "redis")
}

func TestBotHitRendersThePageAgain(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	g := gatewaytest.Start(t, s.host()+"bothit_recache: {enabled: true, interval: 50ms, match_ua: [$GooglebotSearchDesktop]}").Gateway
	for _, want := range []string{"rendered new", "cache hit"} {
		equal(t, "answer", g.Get("/a", "Host: example.com", "User-Agent: "+gatewaytest.Googlebot).Via(), want)
	}
	testkit.Eventually(t, "a second render", func() bool { return data[admin.Status](t, g.Admin("/status", "")).Queues.Daemon.Done == 1 })
	equal(t, "fetches", s.fetched("/a"), 2)
}

func TestMetricsFollowTheirSettings(t *testing.T) {
	t.Parallel()
	own, yaml := gatewaytest.FreeAddr(t), newSite(t).plain()
	g := gatewaytest.Start(t, yaml+"metrics: {listen: "+own+", path: /m}")
	cached(g.Gateway, "/a", "/a")
	for _, addr := range []string{own, g.AdminAddr} {
		contains(t, gatewaytest.Do(http.MethodGet, "http://"+addr+"/m", "").Body, `pagekiln_store_hot_pages 1`, `pagekiln_recache_queue_jobs{state="high"} 0`)
	}
	equal(t, "the API on the metrics port", gatewaytest.Do(http.MethodGet, "http://"+own+"/status", "", "X-Internal-Auth: "+gatewaytest.AdminKey).Status, http.StatusNotFound)
	g.Restart(yaml + "metrics: {enabled: false}")
	equal(t, "off", g.Admin("/metrics", "").Status, http.StatusNotFound)
}
