package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// inTwoParts sends "first part" at once, and leaves the rest to then.
func inTwoParts(t *testing.T, then http.HandlerFunc, headers ...string) (handler http.HandlerFunc, release func()) {
	rest, release := held(t, then)
	return func(w http.ResponseWriter, r *http.Request) {
		answer(200, "first part", headers...)(w, r)
		w.(http.Flusher).Flush()
		rest(w, r)
	}, release
}

func TestAMissIsStreamedToAllWhoWaitAndItsTrailerToItsOwnVisitor(t *testing.T) {
	t.Parallel()
	handler, release := inTwoParts(t, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, ", second part")
		w.Header().Set(http.TrailerPrefix+"X-Took", "1")
	})
	s := newSite(t, handler)
	g := gatewaytest.Start(t, proxied(s.URL, "mode: ttl, stream_after: 0s"))
	visit := func(outcome string) arriving {
		a := begin(t, g.Visitor, g.Request("GET", "/", nil))
		a.wantNext("first part")
		wantHeader(t, a.Header, "Cache-Status", "pagekiln; fwd=miss; "+outcome)
		return a
	}
	leader, other := visit("stored"), visit("collapsed")
	release()
	for a, trailer := range map[arriving]string{leader: "1", other: ""} {
		r := a.rest()
		wantText(t, r, 200, ", second part")
		wantHeader(t, r.Trailer, "X-Took", trailer)
	}
	want(t, g.Get("/"), 200, "bypass_cache hit", "first part, second part")
	s.wantAsked(t, "/", 1)
}

func TestAMissThatComesAtOnceKeepsItsTrailer(t *testing.T) {
	t.Parallel()
	handler, release := inTwoParts(t, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set(http.TrailerPrefix+"X-Took", "1") })
	release()
	g := gatewaytest.Start(t, proxied(newSite(t, handler).URL, "mode: ttl"))
	r := g.Get("/")
	want(t, r, 200, "bypass new", "first part")
	wantHeader(t, r.Trailer, "X-Took", "1")
	want(t, g.Get("/"), 200, "bypass_cache hit", "first part")
}

func TestAVisitorCanTellThatAStreamedBodyBrokeOff(t *testing.T) {
	t.Parallel()
	for _, framing := range []string{"X-Chunked: 1", "Content-Length: 100"} {
		handler, release := inTwoParts(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, framing)
		s := newSite(t, handler)
		g := gatewaytest.Start(t, proxied(s.URL, "mode: ttl, stream_after: 0s"))
		a := begin(t, g.Visitor, g.Request("GET", "/", nil))
		a.wantNext("first part")
		release()
		if r := a.rest(); r.Err == nil || r.Body != "" {
			t.Errorf("%s: read %q, %v", framing, r.Body, r.Err)
		}
		s.become(answer(200, "whole"))
		want(t, g.Get("/"), 200, "bypass new", "whole")
	}
}
