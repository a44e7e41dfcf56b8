package e2e

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/indexnowtest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

func TestValidatorsAndIndexNowFollowTheContent(t *testing.T) {
	t.Parallel()
	a, redis, endpoint := newApp(t), redistest.Start(t), indexnowtest.Start(t)
	withNonces := func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/api" {
			a.serve(w, r)
			return
		}
		answer(200, shell+fmt.Sprintf(`<p id=%[1]s nonce=%[1]s><a href="#%[1]s">Top</a>`, rand.Text()))(w, r)
	}
	a.become(withNonces)
	configured := func(id, render string) string {
		return fmt.Sprintf(`
eg_id: %s
redis: {addr: %q}
render: {timeout: 30s, verify: 0, %s}
hosts: [{id: 1, domain: shop.test, origin: %q, indexnow: {key: %s, endpoint: %q, batch_wait: 1ms}}]`,
			id, redis.Addr, render, a.URL, indexnowtest.Key, endpoint.URL)
	}
	one, two := gatewaytest.Start(t, configured("one", "")), gatewaytest.Start(t, configured("two", ""))
	const shop = "Host: shop.test"
	rerender := func(g *gatewaytest.Local, path string, headers ...string) gatewaytest.Reply {
		t.Helper()
		wantText(t, g.Admin("/internal/cache/invalidate-all", `{"host_id": 1}`), 200, "")
		return g.Get(path, append(headers, asBot, shop)...)
	}

	want(t, one.Get("/"+indexnowtest.Key+".txt", asBot, shop), 200, " ", indexnowtest.Key)
	first := rerender(one, "/a")
	etag, modified := first.Header.Get("ETag"), first.Header.Get("Last-Modified")
	if !strings.HasPrefix(etag, `W/"`) || modified == "" {
		t.Fatalf("got %v", first.Header)
	}
	endpoint.Want("http://shop.test/a")

	again := rerender(two, "/a")
	if wantDrawn(t, again, "rendered new", "drawn: v1"); again.Body == first.Body {
		t.Fatal("the page's bytes were to differ")
	}
	wantHeader(t, again.Header, "ETag", etag)
	wantHeader(t, again.Header, "Last-Modified", modified)
	want(t, two.Get("/a", asBot, shop, "If-None-Match: "+etag), 304, "cache hit", "")
	want(t, two.Get("/a", asBot, shop, "If-Modified-Since: "+modified), 304, "cache hit", "")
	want(t, two.Get("/a", asBot, shop, "Range: bytes=2-9"), 206, "cache hit", again.Body[2:10])
	for _, validator := range []string{etag, strings.TrimPrefix(etag, "W/"), modified} { // a part of other bytes would not fit the crawler's
		want(t, two.Get("/a", asBot, shop, "Range: bytes=2-9", "If-Range: "+validator), 200, "cache hit", again.Body)
	}
	markdown := two.Get("/a", asBot, shop, wantsMarkdown, "If-None-Match: "+etag)
	wantDrawn(t, markdown, "rendered new", "# drawn: v1")
	want(t, rerender(one, "/a", wantsMarkdown, "If-None-Match: "+markdown.Header.Get("ETag")), 304, "rendered new", "")

	a.setAPI(answer(500, ""))
	degraded := rerender(two, "/a", "If-Modified-Since: "+modified)
	wantDrawn(t, degraded, "rendered new", "sorry")
	wantHeader(t, degraded.Header, "Last-Modified", "")
	wantDrawn(t, rerender(one, "/degraded"), "rendered new", "sorry")
	a.setAPI(answer(200, "v1"))
	wantText(t, one.Get("/secret", "User-Agent: Slackbot-LinkExpanding 1.0", shop), 200, "<h1>drawn")
	for i, g := range []*gatewaytest.Local{one, two} { // the last in each node's queue
		wantText(t, g.Get(fmt.Sprint("/z", i), asBot, shop), 200, "drawn")
	}
	endpoint.Want("http://shop.test/z0", "http://shop.test/z1")

	a.setAPI(answer(200, "v2"))
	wantDrawn(t, rerender(one, "/a", "If-Modified-Since: "+modified), "rendered new", "drawn: v2")
	wantDrawn(t, one.Get("/a", asBot, shop, "If-None-Match: "+etag), "cache hit", "drawn: v2")
	endpoint.Want("http://shop.test/a")
	a.become(answer(410, "gone"))
	wantText(t, rerender(one, "/a"), 410, "gone")
	endpoint.Want("http://shop.test/a")

	for _, fields := range [][]string{{"Content-Type: text/plain"}, {"Content-Disposition: attachment"}} { // a file's every byte counts
		a.become(answer(200, "<script>1</script>", fields...))
		if r := rerender(one, "/file"); !strings.HasPrefix(r.Header.Get("ETag"), `"pk-`) {
			t.Fatalf("with %s: got %v", fields, r.Header)
		}
	}

	a.become(withNonces)
	if err := one.Node.Reload(one.Parse(configured("one", "stable_validators: false"))); err != nil {
		t.Fatal(err)
	}
	if r := rerender(one, "/z0"); !strings.HasPrefix(r.Header.Get("ETag"), `"pk-`) || r.Header.Get("Last-Modified") != "" {
		t.Fatalf("got %v", r.Header)
	}
}

func TestAPlainPageInPlaceOfASnapshotHasNoDate(t *testing.T) {
	t.Parallel()
	const date = "Thu, 01 Jan 2026 00:00:00 GMT"
	g := gatewaytest.Start(t, proxied(newSite(t, answer(200, shell, "Last-Modified: "+date)).URL, ""))
	wantHeader(t, g.Get("/a", asBot).Header, "Last-Modified", "")
	wantHeader(t, g.Get("/a", asPerson).Header, "Last-Modified", date)
}
