package fill

import (
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
)

func TestWhatARevalidationLeavesOfAnOptInPage(t *testing.T) {
	t.Parallel()
	const kept = "200 v1 CACHE hit memory"
	bare304 := response{status: 304}
	for name, c := range map[string]struct {
		conditional, full response // the origin's answers with and without If-None-Match
		calls             int
		next              string
	}{
		"confirmed":              {says(304, ""), says(200, "v2"), 1, kept},
		"the same again":         {says(200, "v1"), says(200, "v2"), 1, kept},
		"confirmed, on asking":   {bare304, says(200, "v1"), 2, kept},
		"an error page":          {says(503, "bad"), says(200, "v2"), 1, kept},
		"too many requests":      {says(429, "wait"), says(200, "v2"), 1, kept},
		"no answer":              {response{err: errRefused}, says(200, "v2"), 1, kept},
		"changed":                {says(200, "v2"), says(200, "v2"), 1, "200 v2 FILL new"},
		"withdrawn":              {response{status: 200, body: "v1"}, says(200, "v1"), 1, "200 v1 FILL bypass unstable"},
		"withdrawn behind a 304": {bare304, response{status: 200, body: "v1"}, 2, "200 v1 FILL bypass no-opt-in"},
		"private":                {says(200, "v1", "Cache-Control: private"), says(200, "v1"), 1, "200 v1 FILL bypass unstable"},
		"gone":                   {says(404, "v1"), says(404, "v1"), 1, "404 v1 FILL bypass status"},
	} {
		forKinds(t, name, optInOnly, setup{}, func(g *rig) {
			g.site.serve(says(200, "v1", `ETag: "1"`))
			g.prime()
			g.site.calls()
			g.site.fetchWith(func(req *origin.Request) response {
				if req.Header.Has("Cookie") {
					g.t.Error("the origin got the visitor's cookie")
				}
				if req.Header.Get("If-None-Match") == `"1"` {
					return c.conditional
				}
				return c.full
			})
			r := g.request("/", "Cookie: sid=ann")
			g.Revalidate(r, Choose(g.Store.Recall(g.t.Context(), r.Key, r.URL), r.Want, r.selecting))
			g.wantCalls(c.calls)
			g.want(g.get("/"), c.next)
		})
	}
}

func TestAnOptInPageIsDueOnceASecondFromWhenItWasStored(t *testing.T) {
	inBubble(t, setup{kind: page.KindOptIn}, func(g *rig) {
		g.prime()
		r, start := g.request("/"), time.Now()
		v := Choose(g.Store.Recall(g.t.Context(), r.Key, r.URL), r.Want, r.selecting)
		for _, c := range []struct {
			ms  time.Duration
			due bool
		}{{0, false}, {999, false}, {1000, true}, {1000, false}, {1999, false}, {5000, true}, {5000, false}} {
			if Due(v, start.Add(c.ms*time.Millisecond)) != c.due {
				g.t.Errorf("after %d ms: want %t", c.ms, c.due)
			}
		}
	})
}
