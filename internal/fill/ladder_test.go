package fill

import (
	"errors"
	"maps"
	"os"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render"
	"github.com/pagekiln/pagekiln/store"
)

// steps prepare a rig. The site says "v1" at first, so that is what stored stores.
type steps []func(*rig)

var (
	stored      = (*rig).prime
	restarted   = (*rig).restart
	movedToPeer = (*rig).moveToPeer
	movedToS3   = (*rig).moveToS3
)

func expired(*rig)        { advance(ttl) }
func tooOld(*rig)         { advance(ttl + staleTTL) }
func purged(g *rig)       { g.purge("/", false) }
func softPurged(g *rig)   { g.purge("/", true) }
func peerDown(g *rig)     { g.cluster.peerDown = true }
func visited(g *rig)      { g.get("/") }
func storeIsFull(g *rig)  { g.cluster.putErr = store.ErrNoRoom }
func breakerOpens(g *rig) { g.pass(says(503, "bad"), openAfter) }

func site(res response) func(*rig)     { return func(g *rig) { g.site.serve(res) } }
func renderer(res response) func(*rig) { return func(g *rig) { g.site.renderAs(res) } }

// pass sends requests for another page straight to the origin, which answers res.
func (g *rig) pass(res response, times int) {
	g.site.serve(res)
	for range times {
		read(g.Pass(g.request("/other"), ""))
	}
}

// rung is one request for "/", and what it is to get.
type rung struct {
	name   string
	kinds  []page.Kind
	setup  setup
	before steps
	header []string
	want   string
	calls  int    // fetches and renders that the request causes
	next   string // if set, what the request after it gets
}

func testRungs(t *testing.T, rungs []rung) {
	t.Parallel()
	for _, c := range rungs {
		forKinds(t, c.name, c.kinds, c.setup, func(g *rig) {
			for _, step := range c.before {
				step(g)
			}
			g.site.calls()
			g.want(g.get("/", c.header...), c.want)
			g.wantCalls(c.calls)
			if c.next != "" {
				g.want(g.get("/"), c.next)
			}
		})
	}
}

var (
	v2         = site(says(200, "v2"))
	failing    = site(says(503, "bad"))
	down       = site(response{err: errRefused})
	serveStale = setup{strategy: "serve_stale"}
)

func TestLadderAFreshCopy(t *testing.T) {
	testRungs(t, []rung{
		{name: "in memory", kinds: allKinds, before: steps{stored, v2}, want: "200 v1 CACHE hit memory"},
		{name: "on disk", kinds: allButOptIn, before: steps{stored, v2, restarted}, want: "200 v1 CACHE hit disk", next: "200 v1 CACHE hit memory"},
		{name: "never on disk", kinds: optInOnly, before: steps{stored, v2, restarted}, want: "200 v2 FILL bypass unstable", calls: 1},
		{name: "on a peer", kinds: allButOptIn, before: steps{stored, v2, movedToPeer}, want: "200 v1 CACHE hit peer"},
		{name: "never on a peer", kinds: optInOnly, before: steps{stored, v2, movedToPeer}, want: "200 v2 FILL bypass unstable", calls: 1},
		{name: "on a peer that is down", kinds: allButOptIn, before: steps{stored, v2, movedToPeer, peerDown}, want: "200 v2 FILL new", calls: 1},
		{name: "in S3 is only for failures", kinds: allButOptIn, before: steps{stored, v2, movedToS3}, want: "200 v2 FILL new", calls: 1},
		{name: "refused by the request", kinds: httpOnly, before: steps{stored, v2}, header: []string{"Cache-Control: no-cache"}, want: "200 v2 FILL new", calls: 1},
	})
}

func TestLadderStaleWhileRefreshing(t *testing.T) {
	testRungs(t, []rung{
		{name: "here", kinds: allButOptIn, setup: serveStale, before: steps{stored, v2, expired},
			want: "200 v1 CACHE stale memory refreshing", calls: 1, next: "200 v2 CACHE hit memory"},
		{name: "on a peer", kinds: allButOptIn, setup: serveStale, before: steps{stored, v2, movedToPeer, expired},
			want: "200 v1 CACHE stale peer refreshing", calls: 1, next: "200 v2 CACHE hit memory"},
		{name: "a failed refresh leaves the copy", kinds: allButOptIn, setup: serveStale, before: steps{stored, failing, expired},
			want: "200 v1 CACHE stale memory refreshing", calls: 1, next: "200 v1 CACHE stale memory refreshing"},
		{name: "a panic in the refresh leaves the copy", kinds: allButOptIn, setup: serveStale, before: steps{stored, site(response{panics: true}), expired},
			want: "200 v1 CACHE stale memory refreshing", calls: 1, next: "200 v1 CACHE stale memory refreshing"},
		{name: "at the origin's wish", kinds: httpOnly, before: steps{site(says(200, "v1", "Cache-Control: max-age=10, stale-while-revalidate=5")), stored, v2, expired},
			want: "200 v1 CACHE stale memory refreshing", calls: 1, next: "200 v2 CACHE hit memory"},
		{name: "too old", kinds: allButOptIn, setup: serveStale, before: steps{stored, v2, tooOld}, want: "200 v2 FILL new", calls: 1},
		{name: "never", kinds: optInOnly, setup: serveStale, before: steps{stored, v2, expired}, want: "200 v2 FILL bypass unstable", calls: 1},
	})
}

func TestLadderOnlyIfCached(t *testing.T) {
	only := []string{"Cache-Control: only-if-cached"}
	testRungs(t, []rung{
		{name: "fresh", kinds: httpOnly, before: steps{stored}, header: only, want: "200 v1 CACHE hit memory"},
		{name: "expired", kinds: httpOnly, before: steps{stored, expired}, header: only, want: "error request"},
		{name: "absent", kinds: httpOnly, header: only, want: "error request"},
		{name: "ignored", kinds: []page.Kind{page.KindRender, page.KindTTL}, header: only, want: "200 v1 FILL new", calls: 1},
		{name: "ignored", kinds: optInOnly, header: only, want: "200 v1 FILL bypass unstable", calls: 1},
	})
}

func TestLadderBreakerOpen(t *testing.T) {
	testRungs(t, []rung{
		{name: "a stale copy", kinds: allButOptIn, before: steps{stored, expired, breakerOpens, v2}, want: "200 v1 CACHE stale memory breaker"},
		{name: "a copy in S3", kinds: allButOptIn, before: steps{stored, movedToS3, breakerOpens, v2}, want: "200 v1 CACHE stale s3 breaker"},
		{name: "no refresh", kinds: allButOptIn, setup: serveStale, before: steps{stored, expired, breakerOpens, v2}, want: "200 v1 CACHE stale memory breaker"},
		{name: "no copy", kinds: allButOptIn, before: steps{breakerOpens, v2}, want: "200 v2 FILL new", calls: 1},
		{name: "no stand-in", kinds: optInOnly, before: steps{stored, expired, breakerOpens, v2}, want: "200 v2 FILL bypass unstable", calls: 1},
	})
}

func TestLadderFill(t *testing.T) {
	confirms := func(etag string) func(*rig) {
		return func(g *rig) {
			g.site.fetchWith(func(req *origin.Request) response {
				if req.Header.Get("If-None-Match") == `"1"` {
					return says(304, "", "ETag: "+etag)
				}
				return says(200, "v2")
			})
		}
	}
	tagged := site(says(200, "v1", `ETag: "1"`))
	testRungs(t, []rung{
		{name: "nothing stored", kinds: allButOptIn, want: "200 v1 FILL new", calls: 1, next: "200 v1 CACHE hit memory"},
		{name: "the second equal answer", kinds: optInOnly, before: steps{visited}, want: "200 v1 FILL new", calls: 1, next: "200 v1 CACHE hit memory"},
		{name: "the second answer differs", kinds: optInOnly, before: steps{visited, v2}, want: "200 v2 FILL bypass unstable", calls: 1, next: "200 v2 FILL new"},
		{name: "expired", kinds: allButOptIn, before: steps{stored, v2, expired}, want: "200 v2 FILL new", calls: 1, next: "200 v2 CACHE hit memory"},
		{name: "purged softly", kinds: allButOptIn, before: steps{stored, v2, softPurged}, want: "200 v2 FILL new", calls: 1},
		{name: "private", kinds: allOrigins, before: steps{site(says(200, "mine", "Cache-Control: private"))}, want: "200 mine FILL bypass private", calls: 1},
		{name: "no room", kinds: allButOptIn, before: steps{storeIsFull}, want: "200 v1 FILL bypass no-room", calls: 1},
		{name: "a 304 renews", kinds: httpOnly, before: steps{tagged, stored, expired, confirms(`"1"`)}, want: "200 v1 CACHE new", calls: 1, next: "200 v1 CACHE hit memory"},
		{name: "a 304 for another ETag", kinds: httpOnly, before: steps{tagged, stored, expired, confirms(`"2"`)}, want: "200 v2 FILL new", calls: 2},
	})
}

func TestLadderStandIn(t *testing.T) {
	cutShort := says(200, "half")
	cutShort.cutShort = true
	blank := renderer(response{status: 200, degraded: render.DegradedBlank})
	// The peer's copy is then the later one, and this node's own is listed after it.
	v2OnPeerToo := func(g *rig) {
		own := g.copies("/")[0]
		later := *own.Entry
		later.Created = later.Created.Add(time.Nanosecond)
		g.cluster.onPeer[&store.Variant{Entry: later}] = []byte("v2")
	}
	testRungs(t, []rung{
		{name: "here after a 500", kinds: allButOptIn, before: steps{stored, expired, site(says(500, "bad"))}, want: "200 v1 CACHE stale memory origin-error", calls: 1},
		{name: "here after a 503", kinds: allButOptIn, before: steps{stored, softPurged, failing}, want: "200 v1 CACHE stale memory origin-error", calls: 1},
		{name: "here after a 408", kinds: allButOptIn, before: steps{stored, expired, site(says(408, "bad"))}, want: "200 v1 CACHE stale memory origin-error", calls: 1},
		{name: "here after a refusal", kinds: fetches, before: steps{stored, expired, down}, want: "200 v1 CACHE stale memory origin-down", calls: 1},
		{name: "here after a timeout", kinds: fetches, before: steps{stored, expired, site(response{err: os.ErrDeadlineExceeded})}, want: "200 v1 CACHE stale memory timeout", calls: 1},
		{name: "here after half a body", kinds: fetches, before: steps{stored, expired, site(cutShort)}, want: "200 v1 CACHE stale memory origin-down", calls: 1},
		{name: "here after a body that cannot be unpacked", kinds: fetches,
			before: steps{stored, expired, site(says(200, "junk", "Content-Encoding: gzip")), visited, failing}, want: "200 v1 CACHE stale memory origin-error", calls: 1},
		{name: "here after a failed render", kinds: renders, before: steps{stored, expired, down}, want: "200 v1 CACHE stale memory render-failed", calls: 1},
		{name: "here with a full queue", kinds: renders, before: steps{stored, expired, renderer(response{err: render.ErrBusy})}, want: "200 v1 CACHE stale memory queue-full", calls: 1},
		{name: "here after a degraded render", kinds: renders, before: steps{stored, expired, blank}, want: "200 v1 CACHE stale memory degraded-blank", calls: 1},
		{name: "here during the backoff", kinds: renders, before: steps{stored, expired, blank, visited, v2}, want: "200 v1 CACHE stale memory degraded-blank"},
		{name: "not after the backoff", kinds: renders, before: steps{stored, expired, blank, visited, v2, func(*rig) { advance(5 * time.Second) }}, want: "200 v2 FILL new", calls: 1},
		{name: "on disk", kinds: allButOptIn, before: steps{stored, expired, restarted, failing}, want: "200 v1 CACHE stale disk origin-error", calls: 1},
		{name: "on a peer", kinds: allButOptIn, before: steps{stored, movedToPeer, expired, failing}, want: "200 v1 CACHE stale peer origin-error", calls: 1},
		{name: "here before a peer", kinds: allButOptIn, before: steps{stored, v2OnPeerToo, expired, failing}, want: "200 v1 CACHE stale memory origin-error", calls: 1},
		{name: "in S3", kinds: allButOptIn, before: steps{stored, movedToS3, expired, failing}, want: "200 v1 CACHE stale s3 origin-error", calls: 1},
		{name: "a peer before S3", kinds: allButOptIn, before: steps{stored, movedToS3, v2, stored, movedToPeer, expired, failing}, want: "200 v2 CACHE stale peer origin-error", calls: 1},
		{name: "S3 if the peer is down", kinds: allButOptIn, before: steps{stored, movedToS3, v2, stored, movedToPeer, peerDown, expired, failing}, want: "200 v1 CACHE stale s3 origin-error", calls: 1},
	})
}

func TestLadderPlainPage(t *testing.T) {
	crashing := renderer(response{err: errors.New("the tab crashed")})
	plain := site(says(200, "plain"))
	testRungs(t, []rung{
		{name: "a failed render", kinds: renders, before: steps{plain, crashing}, want: "200 plain bypass bypass render-failed", calls: 2, next: "200 plain bypass bypass render-failed"},
		{name: "a full queue", kinds: renders, before: steps{plain, renderer(response{err: render.ErrBusy})}, want: "200 plain bypass bypass queue-full", calls: 2},
		{name: "too large", kinds: renders, before: steps{plain, renderer(response{err: render.ErrTooLarge})}, want: "200 plain bypass bypass too-large", calls: 2},
		{name: "the copy is too old", kinds: renders, before: steps{stored, tooOld, plain, crashing}, want: "200 plain bypass bypass render-failed", calls: 2},
		{name: "a degraded copy is no stand-in", kinds: renders,
			before: steps{renderer(response{status: 200, body: "part", degraded: render.DegradedTimeout}), stored, expired, plain, crashing},
			want:   "200 plain bypass bypass render-failed", calls: 2},
		{name: "the origin is down too", kinds: renders, before: steps{down}, want: "error origin-down", calls: 2},
	})
}

func TestLadderTheOriginsError(t *testing.T) {
	unstorable := site(says(503, "bad", "Cache-Control: no-store"))
	const relayed = "503 bad FILL bypass origin-error"
	testRungs(t, []rung{
		{name: "no copy", kinds: fetches, before: steps{unstorable}, want: relayed, calls: 1},
		{name: "as it was rendered", kinds: renders, before: steps{failing}, want: "503 bad FILL bypass status", calls: 1},
		{name: "stored at the origin's wish", kinds: httpOnly, before: steps{failing}, want: "503 bad FILL new", calls: 1},
		{name: "no answer", kinds: allOrigins, before: steps{down}, want: "error origin-down", calls: 1},
		{name: "no answer in time", kinds: allOrigins, before: steps{site(response{err: os.ErrDeadlineExceeded})}, want: "error timeout", calls: 1},
		{name: "the copy is too old", kinds: fetches, before: steps{stored, tooOld, unstorable}, want: relayed, calls: 1},
		{name: "the copy in S3 is too old", kinds: fetches, before: steps{stored, movedToS3, tooOld, unstorable}, want: relayed, calls: 1},
		{name: "the copy was deleted on expiry", kinds: fetches, setup: setup{strategy: "delete"}, before: steps{stored, expired, unstorable}, want: relayed, calls: 1},
		{name: "a stored error is no stand-in", kinds: []page.Kind{page.KindTTL}, setup: setup{cache: "status_codes: [200, 503]"},
			before: steps{failing, stored, expired, down}, want: "error origin-down", calls: 1},
		{name: "the copy was purged", kinds: fetches, before: steps{stored, purged, unstorable}, want: relayed, calls: 1},
		{name: "the page was gone", kinds: fetches, before: steps{stored, expired, site(response{status: 410}), visited, unstorable}, want: relayed, calls: 1},
		{name: "the page was gone", kinds: renders, before: steps{stored, expired, site(response{status: 410}), visited, failing}, want: "503 bad FILL bypass status", calls: 1},
		{name: "the copy must be revalidated", kinds: httpOnly,
			before: steps{site(says(200, "v1", "Cache-Control: max-age=10, must-revalidate", `ETag: "1"`)), stored, expired, unstorable}, want: relayed, calls: 1},
		{name: "the TTL is hard", kinds: optInOnly, before: steps{stored, expired, failing}, want: "503 bad FILL bypass status", calls: 1},
		{name: "the TTL is hard with no answer", kinds: optInOnly, before: steps{stored, movedToS3, down}, want: "error origin-down", calls: 1},
	})
}

func TestAMissCountsOnceInEachPhase(t *testing.T) {
	forKinds(t, "failure", allButOptIn, setup{}, func(g *rig) {
		down(g)
		g.get("/")
		want := map[string]int{"first miss none": 1, "fallback miss none": 1}
		if got := g.metric("pagekiln_cache_lookups_total"); !maps.Equal(got, want) {
			g.t.Errorf("got %v, want %v", got, want)
		}
	})
}

func TestAStalePageIsRefreshedOnceAtATimeAndOnceASecond(t *testing.T) {
	forKinds(t, "refresh", allButOptIn, serveStale, func(g *rig) {
		g.prime()
		expired(g)
		failing(g)
		g.site.calls()
		visit := func(wantCalls int) {
			g.t.Helper()
			g.want(g.get("/"), "200 v1 CACHE stale memory refreshing")
			g.wantCalls(wantCalls)
		}
		visit(1)
		visit(0) // the last refresh has ended, but began within the second
		advance(time.Second)
		release := g.site.hold()
		defer release()
		visit(1)
		advance(2 * time.Second)
		visit(0) // the last refresh is still running
	})
}

func TestARefreshCarriesNoCookieAndNoCondition(t *testing.T) {
	inBubble(t, setup{kind: page.KindHTTP, strategy: "serve_stale"}, func(g *rig) {
		g.prime()
		expired(g)
		g.get("/", "Cookie: sid=ann", "Range: bytes=0-0", "Accept: text/html")
		advance(0)
		if sent := g.site.fetched(); len(sent) != 2 || !sent[1].Header.Equal(fields("Accept: text/html")) {
			g.t.Errorf("the origin got %v", sent)
		}
	})
}
