package e2e

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// held returns a handler that waits until release is called.
func held(t *testing.T, then http.HandlerFunc) (handler http.HandlerFunc, release func()) {
	gate := make(chan struct{})
	return func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-gate:
			then(w, r)
		case <-t.Context().Done():
		}
	}, func() { close(gate) }
}

// crowd starts n requests, and returns a function that waits for their replies.
func crowd(n int, call func(i int) gatewaytest.Reply) func() []gatewaytest.Reply {
	done := make(chan []gatewaytest.Reply, 1)
	go func() { done <- together(n, call) }()
	return func() []gatewaytest.Reply { return <-done }
}

func awaitAsked(t *testing.T, s *site, path string, times int) {
	t.Helper()
	testkit.Eventually(t, fmt.Sprint(times, " requests at the origin"), func() bool { return len(s.asked(path)) >= times })
}

func TestWaitersShareAFillButNotItsCookie(t *testing.T) {
	t.Parallel()
	inStoringModes(t, nil, func(t *testing.T, s *site, g *gatewaytest.Local) {
		handler, release := held(t, func(w http.ResponseWriter, r *http.Request) {
			answer(200, "page", fresh, "Set-Cookie: _ga="+r.Header.Get("X-N"))(w, r)
		})
		s.become(handler)
		replies := crowd(20, func(i int) gatewaytest.Reply { return g.Get("/", fmt.Sprint("X-N: ", i)) })
		awaitMisses(t, g.Gateway, 20)
		release()
		for i, r := range replies() {
			via, cookie := "bypass_cache hit", ""
			if s.last("/").Header.Get("X-N") == fmt.Sprint(i) {
				via, cookie = "bypass new", fmt.Sprint("_ga=", i)
			}
			want(t, r, 200, via, "page")
			wantHeader(t, r.Header, "Set-Cookie", cookie)
		}
		s.wantAsked(t, "/", 1)
	})
}

func TestWaitersOnAPrivateAnswerAreReleasedTogetherAndLaterOnesDoNotQueue(t *testing.T) {
	t.Parallel()
	inStoringModes(t, nil, func(t *testing.T, s *site, g *gatewaytest.Local) {
		own := func(w http.ResponseWriter, r *http.Request) {
			answer(200, r.Header.Get("X-N"), "Cache-Control: private")(w, r)
		}
		visit := func(i int) gatewaytest.Reply { return g.Get("/", fmt.Sprint("X-N: ", i)) }
		check := func(replies []gatewaytest.Reply) {
			for i, r := range replies {
				want(t, r, 200, "bypass bypass", fmt.Sprint(i))
			}
		}
		first, releaseFirst := held(t, own)
		s.become(first)
		replies := crowd(10, visit)
		awaitMisses(t, g.Gateway, 10)
		awaitAsked(t, s, "/", 1)
		rest, releaseRest := held(t, own)
		s.become(rest)
		releaseFirst()
		awaitAsked(t, s, "/", 10) // all nine at once: none has been answered
		later := crowd(10, visit)
		awaitAsked(t, s, "/", 20)
		releaseRest()
		check(replies())
		check(later())
	})
}

func TestWaitersOfOtherVariantsGetTheirOwn(t *testing.T) {
	t.Parallel()
	handler, release := held(t, func(w http.ResponseWriter, r *http.Request) {
		answer(200, r.Header.Get("X-V"), fresh, "Vary: X-V")(w, r)
	})
	s := newSite(t, handler)
	g := gatewaytest.Start(t, proxied(s.URL, "mode: http"))
	replies := crowd(12, func(i int) gatewaytest.Reply { return g.Get("/", fmt.Sprint("X-V: ", i%3)) })
	awaitMisses(t, g.Gateway, 12)
	release()
	for i, r := range replies() {
		wantText(t, r, 200, fmt.Sprint(i%3))
	}
	s.wantAsked(t, "/", 3)
}

func TestAPurgeWinsAgainstARunningFill(t *testing.T) {
	t.Parallel()
	inStoringModes(t, nil, func(t *testing.T, s *site, g *gatewaytest.Local) {
		old, release := held(t, answer(200, "old", fresh))
		s.become(old)
		visit := func(int) gatewaytest.Reply { return g.Get("/") }
		before := crowd(1, visit)
		awaitAsked(t, s, "/", 1)
		s.become(answer(200, "new", fresh))
		purgeURL(t, g.Gateway, "/", false)
		after := crowd(1, visit)
		awaitMisses(t, g.Gateway, 2)
		release()
		wantReason(t, before()[0], "purged")
		want(t, after()[0], 200, "bypass new", "new")
		want(t, g.Get("/"), 200, "bypass_cache hit", "new")
	})
}

func TestAFillOutlivesItsVisitor(t *testing.T) {
	t.Parallel()
	inStoringModes(t, nil, func(t *testing.T, s *site, g *gatewaytest.Local) {
		handler, release := held(t, answer(200, prose(200_000), fresh))
		s.become(handler)
		abandon(t, g, s, "GET", "/")
		release()
		want(t, g.Get("/"), 200, "bypass_cache hit", prose(200_000))
	})
}

// cutShort promises a long body and hangs up in the middle of it.
func cutShort(w http.ResponseWriter, r *http.Request) {
	answer(200, "the first half", fresh, "Content-Length: 1000")(w, r)
	w.(http.Flusher).Flush()
	panic(http.ErrAbortHandler)
}

func TestABodyCutShortIsNeitherStoredNorJoinedToAStaleOne(t *testing.T) {
	t.Parallel()
	inStoringModes(t, cutShort, func(t *testing.T, s *site, g *gatewaytest.Local) {
		wantText(t, g.Get("/"), 502, "no whole answer")
		s.become(answer(200, "whole", fresh))
		want(t, g.Get("/"), 200, "bypass new", "whole")
		purgeURL(t, g.Gateway, "/", true)
		s.become(cutShort)
		want(t, g.Get("/"), 200, "bypass_cache stale", "whole")
	})
}

func TestTheThreeExpiryStrategies(t *testing.T) {
	t.Parallel()
	var version atomic.Int32
	counting := func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, version.Add(1)) }
	start := func(strategy string) (*site, *gatewaytest.Local) {
		version.Store(0)
		s := newSite(t, counting)
		g := gatewaytest.Start(t, proxied(s.URL, "mode: ttl, ttl: 1ns, expired: {strategy: "+strategy+"}"))
		wantText(t, g.Get("/"), 200, "1")
		return s, g
	}

	s, g := start("delete")
	s.become(answer(500, "broken"))
	want(t, g.Get("/"), 500, "bypass bypass", "broken")

	s, g = start("stale_if_error")
	want(t, g.Get("/"), 200, "bypass new", "2")
	s.become(answer(500, "broken"))
	want(t, g.Get("/"), 200, "bypass_cache stale", "2")

	s, g = start("serve_stale")
	slow, release := held(t, counting)
	s.become(slow)
	for range 5 {
		want(t, g.Get("/"), 200, "bypass_cache stale", "1")
	}
	awaitAsked(t, s, "/", 2)
	s.wantAsked(t, "/", 2)
	release()
	testkit.Eventually(t, "the refreshed page", func() bool { return g.Get("/").Body != "1" })
}

func TestAWaiterDoesNotRevalidateWhatWasPurgedMeanwhile(t *testing.T) {
	t.Parallel()
	s := newSite(t, answer(200, "old", fresh, `ETag: "same"`))
	g := gatewaytest.Start(t, proxied(s.URL, "mode: http"))
	g.Get("/")
	purgeURL(t, g.Gateway, "/", true)
	changed, release := held(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") != "" {
			answer(304, "", fresh)(w, r)
		} else {
			answer(200, "new", fresh, `ETag: "same"`)(w, r)
		}
	})
	s.become(changed)
	replies := crowd(2, func(int) gatewaytest.Reply { return g.Get("/") })
	awaitMisses(t, g.Gateway, 3)
	awaitAsked(t, s, "/", 2)
	purgeURL(t, g.Gateway, "/", false)
	release()
	replies()
	wantText(t, g.Get("/"), 200, "new")
}

func TestABodyThatCannotBeUnpackedLeavesTheGoodCopy(t *testing.T) {
	t.Parallel()
	inStoringModes(t, answer(200, "good", fresh), func(t *testing.T, s *site, g *gatewaytest.Local) {
		g.Get("/")
		purgeURL(t, g.Gateway, "/", true)
		s.become(answer(200, "not gzip", fresh, "Content-Encoding: gzip"))
		wantReason(t, g.Get("/"), "encoding")
		s.become(answer(500, "bad"))
		want(t, g.Get("/"), 200, "bypass_cache stale", "good")
	})
}
