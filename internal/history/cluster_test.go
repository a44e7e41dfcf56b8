package history

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestANodeThatFailsIsNamedAndTheRestAnswer(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		cluster, nodes := startCluster(t, "a")
		nodes[0].visit("/a")
		for why, answer := range map[string]func(context.Context, []byte) ([]byte, error){
			"refused":   func(context.Context, []byte) ([]byte, error) { return nil, errors.New("refused") },
			"deadline":  func(ctx context.Context, _ []byte) ([]byte, error) { <-ctx.Done(); return nil, ctx.Err() },
			"version 2": func(context.Context, []byte) ([]byte, error) { return []byte{2}, nil },
			"malformed": func(context.Context, []byte) ([]byte, error) { return []byte{1, 0, 0, 9, 9}, nil },
			"its disk":  func(context.Context, []byte) ([]byte, error) { return encodePart(&part{problem: "its disk"}), nil },
		} {
			cluster.answer("b", answer)
			started := time.Now()
			pages := must(nodes[0].Pages(t.Context(), Filter{}, 10))
			same(t, "it waited once at most", time.Since(started) <= peerWait, true)
			if len(pages.Items) != 1 || len(pages.Missing) != 1 || pages.Missing[0].ID != "b" || !strings.Contains(pages.Missing[0].Why, why) {
				t.Errorf("%s: %+v", why, pages)
			}
		}
	})
}

func TestAGatewayThatLeftIsMissingFromThePeriodsThatItServed(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		cluster, nodes := startCluster(t, "a", "b")
		a := nodes[0]
		a.visit("/a")
		time.Sleep(3 * time.Second)
		synctest.Wait()
		cluster.answer("b", nil)
		time.Sleep(5 * time.Second)
		want := []MissingNode{{"b", "it has left the cluster, and was last seen at 2000-01-01T00:00:03Z"}}
		same(t, "missing", a.list(Filter{From: time.Now().Add(-6 * time.Second)}).Missing, want)
		same(t, "missing since then", a.list(Filter{From: time.Now().Add(-4 * time.Second)}).Missing, []MissingNode{})
		a.restart()
		same(t, "missing after a restart", a.list(Filter{}).Missing, want)
		cluster.answer("b", nodes[1].Answer)
		same(t, "missing once it is back", a.list(Filter{}).Missing, []MissingNode{})
	})
}

func TestPagingNeitherRepeatsNorSkips(t *testing.T) {
	t.Parallel()
	cluster, nodes := startCluster(t, "a", "b")
	start, urls := time.Now().Add(-time.Minute), numbered("/%02d", 24)
	for i, url := range urls {
		e := event(url)
		e.Start = start.Add(time.Duration(i/7) * time.Second) // seven at the same moment
		nodes[i%2].Add(0, e)
	}
	var got []string
	for page, cursor := 0, ""; page == 0 || cursor != ""; page++ {
		cluster.answer("b", nodes[1].Answer)
		if page == 2 {
			cluster.answer("b", func(context.Context, []byte) ([]byte, error) { return nil, errors.New("down") })
		}
		list := must(nodes[0].Visits(t.Context(), Filter{}, cursor, 2+page%2))
		for _, v := range list.Items {
			got = append(got, v.URL)
		}
		cursor = list.Cursor
		nodes[page%2].visit("/newer than the listing")
	}
	same(t, "visits", slices.Sorted(slices.Values(got)), urls)

	for _, bad := range []string{"x", "AQ", "AQA", "AgEBYQAA", "not base64!"} {
		_, err := nodes[0].Visits(t.Context(), Filter{}, bad, 1)
		same(t, "the cursor "+bad, err, ErrCursor)
	}
}

func TestASummaryNeedsAPeriodOfFewSteps(t *testing.T) {
	t.Parallel()
	n, now := newNode(t).start(), time.Now()
	for _, f := range []Filter{{}, {From: now}, {From: now, To: now}, {From: now, To: now.Add(MaxSteps*time.Hour + time.Second)}} {
		_, err := n.Summary(t.Context(), f, time.Hour)
		same(t, "an error", err != nil, true)
	}
	n.visit("/")
	same(t, "steps", len(must(n.Summary(t.Context(), Filter{From: now, To: now.Add(MaxSteps * time.Hour)}, time.Hour)).Crawlers[0].Steps), MaxSteps)
}

func TestCountingStopsAtItsBound(t *testing.T) {
	t.Parallel()
	full := counts{kinds: []*kind{nil, {}}}
	full.add(count{id: 1, visits: 1, kind: 1})
	full.used = maxCounted // in place of a million more
	full.addAll([]record{{url: 1, kind: 1}, {url: 2, kind: 1}}, []uint32{0, 1})
	var merged counts
	merged.merge(&full)
	best, _ := merged.top(5)
	same(t, "counts", best, []count{{id: 1, visits: 2, kind: 1}})
	same(t, "truncated", merged.truncated, true)
}

// FuzzPeers gives the same bytes as a question and as the answer to every question.
func FuzzPeers(f *testing.F) {
	period := Filter{From: time.Unix(1e9, 0), To: time.Unix(1e9+2, 0)}
	sample := &part{
		visits: []foundVisit{{}, {}}, series: []*series{{claimant: claimant{crawler: "a"}, steps: make([]sums, 2)}},
		counts: counts{kinds: []*kind{nil, {}}},
	}
	sample.counts.add(count{id: 1, visits: 1, kind: 1})
	f.Add(encodePart(sample))
	f.Add(encodeQuestion(&question{topic: topicSummary, Filter: period, step: 1e6, cursor: cursor{"a": {}}}))
	f.Add([]byte{1, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0}) // a count of a kind that was not sent
	f.Fuzz(func(t *testing.T, data []byte) {
		cluster, nodes := startCluster(t, "a")
		n, ctx := nodes[0], t.Context()
		answer, err := n.Answer(ctx, data)
		if err == nil {
			must(decodePart(answer, "a", must(decodeQuestion(data))))
		}
		cluster.answer("b", func(context.Context, []byte) ([]byte, error) { return data, nil })
		mustEncodeAsJSON(t, must(n.Visits(ctx, period, "", 1)))
		mustEncodeAsJSON(t, must(n.Summary(ctx, period, time.Second)))
		mustEncodeAsJSON(t, must(n.Pages(ctx, period, 1)))
		mustEncodeAsJSON(t, must(n.Impostors(ctx, period, 1)))
		mustEncodeAsJSON(t, must(n.LastVisits(ctx, period)))
	})
}

func mustEncodeAsJSON[T any](t *testing.T, answer T) {
	_, err := json.Marshal(answer)
	same(t, "encoding an answer", err, nil)
}
