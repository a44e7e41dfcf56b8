package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
	"github.com/pagekiln/pagekiln/internal/testkit/s3test"
)

const (
	allowLoopback = "purge: {allow: [127.0.0.1]}\n"
	atShop        = "Host: shop.test"
	overHTTPS     = "X-Forwarded-Proto: https"
)

// editions is a site whose pages say which edition they are. Each is tagged with the start of its path.
func editions(t *testing.T) (*site, *atomic.Int64) {
	edition := new(atomic.Int64)
	return newSite(t, func(w http.ResponseWriter, r *http.Request) {
		tag := "X-Cache-Tags: site,in-" + strings.Split(r.URL.Path, "/")[1]
		answer(200, fmt.Sprint(edition.Load()), "Cache-Control: max-age=600, stale-if-error=600", tag)(w, r)
	}), edition
}

// sendPurge takes a line such as "PURGE /", and sends its target as it is.
func sendPurge(g *gatewaytest.Local, request string, headers ...string) gatewaytest.Reply {
	method, target, _ := strings.Cut(request, " ")
	return g.Send(g.Request(method, target, nil, headers...))
}

func TestAPluginsPurgeTakesItsPagesAndNoOthers(t *testing.T) {
	t.Parallel()
	origin, edition := editions(t)
	g := gatewaytest.Start(t, allowLoopback+proxied(origin.URL, "mode: http")+"  - {id: 2, domain: blog.test, origin: "+origin.URL+"}")
	_, port, _ := strings.Cut(g.Addr, ":")
	pages := map[string][]string{
		"a": {"/news/1", atShop, overHTTPS},
		"b": {"/news/1?utm_source=x", atShop, overHTTPS},
		"c": {"/news/1", "Host: 127.0.0.1:" + port},
		"d": {"/news/12?z=1&a=2", atShop},
		"e": {"/caf%c3%a9/", atShop, overHTTPS},
		"f": {"/", atShop, overHTTPS},
		"g": {"/news/1", "Host: blog.test"},
	}
	// refilled names the pages that the origin is asked for.
	refilled := func() (names string) {
		now := fmt.Sprint(edition.Add(1))
		for _, name := range strings.Split("abcdefg", "") {
			if g.Get(pages[name][0], pages[name][1:]...).Body == now {
				names += name
			}
		}
		return names
	}
	refilled()
	for _, c := range []struct {
		request       []string
		status        int
		answer, pages string
	}{
		{[]string{"PURGE /news/1", atShop}, 200, "purged 127.0.0.1: url /news/1; prefix /news/1?\n", "abc"},
		{[]string{"PURGE /news/1", atShop + ":6081", "X-Purge-Method: exact"}, 200, "url /news/1\n", "ac"},
		{[]string{"PURGE /news/12?z=1&a=2", atShop}, 200, "url /news/12?", "d"},
		{[]string{"PURGE /", atShop, "X-Purge-Method: default"}, 200, "url /", "f"},
		{[]string{"PURGE /news/.*", atShop, "X-Purge-Method: regex"}, 200, "prefix /news/", "abcd"},
		{[]string{"PURGE /caf%c*", atShop}, 200, "prefix /caf", "e"},
		{[]string{"PURGE /.*", atShop}, 200, "everything", "abcdef"},
		{[]string{"PURGE /", atShop, "X-Cache-Tags-Pattern: in-news|absent"}, 200, "tag absent in-news", "abcd"},
		{[]string{"BAN /", "Host: cache:6081", "X-Cache-Tags: (^|,)(in-news)(,|$)"}, 200, "purged blog.test", "abcdg"},
		{[]string{"BAN /", "Host: cache:6081", `X-Host: ^(blog\.test)$`, "X-Url: ^/news"}, 200, "purged blog.test", "g"},

		{[]string{"PURGE /news/1", "Host: cache"}, 404, "send the site's name in Host", ""},
		{[]string{"BAN /", atShop, "X-Host: ^absent"}, 404, "nothing was purged", ""},
		{[]string{"BAN /", atShop, "X-Url: ^/(news"}, 400, "missing closing )", ""},
		{[]string{"BAN /", atShop, "X-Url: ^/news|^/a b"}, 400, "percent-encode", ""},
		{[]string{"PURGE /.*", atShop, "X-Forwarded-For: 192.0.2.7"}, 403, "192.0.2.7 is not in purge.allow", ""},
		{[]string{"PURGE /.*", atShop, "X-Render-Key: secret"}, 405, "GET and HEAD", ""},
	} {
		wantText(t, sendPurge(g, c.request[0], c.request[1:]...), c.status, c.answer)
		if got := refilled(); got != c.pages {
			t.Errorf("%q purged the pages %q, want %q", c.request, got, c.pages)
		}
	}
	origin.wantAsked(t, "/.*", 0)

	wantText(t, g.Do("PURGE", "/", "{}", atShop), 400, "takes no body")
	wantText(t, g.Send(g.Request("PURGE", "/", ofUnknownLength("{}"), atShop)), 400, "takes no body")
	wantText(t, g.Send(g.Request("PURGE", "/caf%C3%A9/", ofUnknownLength(""), atShop)), 200, "purged")
	if got := refilled(); got != "e" {
		t.Errorf("the purges with a body took the pages %q, want e", got)
	}

	for _, line := range []string{"purged", "a purge was refused", "tag absent in-news"} {
		if !strings.Contains(g.Log(), line) {
			t.Errorf("the log lacks %q", line)
		}
	}

	testkit.Must(t, g.Node.Reload(g.Parse(proxied(origin.URL, "mode: http"))))
	for _, method := range []string{"PURGE", "BAN"} {
		wantText(t, sendPurge(g, method+" /elsewhere", atShop), 200, fmt.Sprint(edition.Load()))
		if got := origin.last("/elsewhere").Method; got != method {
			t.Errorf("without purge.allow the origin got %s, want %s", got, method)
		}
	}
}

func TestAPurgeOfAWholeURLIgnoresTheHostField(t *testing.T) {
	t.Parallel()
	origin, _ := editions(t)
	g := gatewaytest.Start(t, allowLoopback+proxied(origin.URL, "mode: http"))
	const path = "/news/12?z=1&a=2"
	want(t, g.Get(path, atShop), 200, "bypass new", "0")
	wantText(t, sendPurge(g, "PURGE http://shop.test"+path, "Host: cache"), 200, "url /news/12?")
	want(t, g.Get(path, atShop), 200, "bypass new", "0")
}

func TestAPluginsPurgeHoldsOnPeersInS3AndAfterARestart(t *testing.T) {
	t.Parallel()
	origin, edition := editions(t)
	redis, bucket := redistest.Start(t), s3test.Listen(t)
	alone := allowLoopback + proxied(origin.URL, "mode: http") + fmt.Sprintf("fallback: {s3: {endpoint: %q, bucket: %s, access_key: %s, secret_key: %s}}\n",
		bucket.URL, s3test.Bucket, s3test.AccessKey, s3test.SecretKey)
	shared := alone + "redis: {addr: '" + redis.Addr + "'}\neg_id: "
	a, b := gatewaytest.Start(t, shared+"a"), gatewaytest.Start(t, shared+"b")
	get := func(g *gatewaytest.Local, path string) gatewaytest.Reply { return g.Get(path, atShop, overHTTPS) }
	for _, path := range []string{"/kept", "/news/1", "/news/2", "/soft"} {
		want(t, get(b, path), 200, "bypass new", "0")
	}
	b.Restart(shared + "b") // which ends its uploads

	edition.Add(1)
	wantText(t, sendPurge(a, "PURGE /soft", atShop, "Fastly-Soft-Purge: 1"), 200, "soft")
	wantText(t, sendPurge(a, "PURGE /news/*", atShop), 200, "prefix /news/")
	testkit.Eventually(t, "the other node to refill", func() bool { return get(b, "/news/1").Body == "1" })

	origin.stop()
	b.Restart(shared + "b")
	want(t, get(b, "/soft"), 200, "bypass_cache stale", "0")
	for _, g := range []*gatewaytest.Local{b, gatewaytest.Start(t, alone)} { // the second has S3 alone
		wantText(t, get(g, "/kept"), 200, "0")
		wantText(t, get(g, "/news/2"), 502, "no copy is stored")
	}

	bucket.FailAll(s3test.Refusal(http.StatusForbidden, "AccessDenied"))
	wantText(t, sendPurge(a, "PURGE /kept", atShop), 503, "repeat it")
}

func TestAPluginsPurgeOvertakesAFill(t *testing.T) {
	t.Parallel()
	arrived, release := make(chan struct{}), make(chan struct{})
	origin := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		close(arrived)
		<-release
		answer(200, "old", "X-Magento-Tags: cat_p_1")(w, r)
	})
	g := gatewaytest.Start(t, allowLoopback+proxied(origin.URL, "mode: ttl"))
	first := make(chan gatewaytest.Reply)
	go func() { first <- g.Get("/page") }()
	<-arrived
	purged := sendPurge(g, "PURGE /", "Host: cache", "X-Magento-Tags-Pattern: ((^|,)cat_p_1(,|$))")
	origin.become(answer(200, "new"))
	close(release)
	wantText(t, <-first, 200, "old")
	wantText(t, purged, 200, "tag cat_p_1")
	wantText(t, g.Get("/page"), 200, "new")
}

func TestAPluginsPurgeTakesSnapshots(t *testing.T) {
	t.Parallel()
	a := newApp(t)
	g := gatewaytest.Start(t, allowLoopback+rendering(a.URL, ""))
	wantDrawn(t, g.Get("/a?x=1&b=2", asBot), "rendered new", "drawn: v1")
	a.setAPI(answer(200, "v2"))
	wantText(t, sendPurge(g, "PURGE /a?x=1&b=2", atShop), 200, "purged")
	wantDrawn(t, g.Get("/a?x=1&b=2", asBot), "rendered new", "drawn: v2")
}
