package render

import (
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
)

// timesOut renders a page as often as it takes to learn from it, with a short timeout.
func (s *site) timesOut(path string) {
	s.t.Helper()
	s.configure("render: {timeout: 3s}")
	for range rendersToLearn {
		s.hasLearnt()
		s.render(path).ended(EndedTimeout, DegradedTimeout)
	}
	s.configure()
}

func (s *site) hasLearnt(want ...string) {
	s.t.Helper()
	var got []string
	for _, e := range s.renderer.Endless() {
		got = append(got, e.Kind+" "+e.Pattern)
	}
	if !slices.Equal(got, want) {
		s.t.Errorf("learnt %q, want %q", got, want)
	}
}

func TestARequestThatHangsIsLearntAndUnlearnt(t *testing.T) {
	s := parallelSite(t)
	var answers atomic.Bool
	s.HandleFunc("/live/{session}", func(w http.ResponseWriter, r *http.Request) {
		if !answers.Load() {
			<-r.Context().Done()
		} else if pause(r.Context(), time.Second) == nil {
			fmt.Fprint(w, "news")
		}
	})
	path := s.add(shell("", `put('up'); fetch('/live/' + Date.now() + '?t=' + Math.random().toString(36)).then(r => r.text()).then(put)`))
	s.timesOut(path)
	s.hasLearnt("hangs https://shop.example/live/*")
	if r := s.render(path).settled().has("[up]"); !slices.Equal(r.Report.Failed, []string{"unanswered https://shop.example/live/*"}) {
		t.Errorf("the report says %q", r.Report.Failed)
	}

	answers.Store(true)
	testkit.Eventually(t, "the entry is dropped", func() bool {
		s.render(path).settled()
		return len(s.renderer.Endless()) == 0
	})
	s.render(path).settled().has("[news]")
}

func TestASlowImageHoldsAPageOnlyIfThatMatters(t *testing.T) {
	s := parallelSite(t)
	s.render(s.add(shell(`<img src="/say/slow?after=3500ms">`, `onload = () => put('loaded')`))).settled().has("[loaded]")
	for range rendersToLearn {
		s.render(s.add(shell(`<img src="/never">`, `put('up')`))).settled()
	}
	s.hasLearnt("hangs https://shop.example/never")
}

func TestAnOutageIsNotLearnt(t *testing.T) {
	s := parallelSite(t)
	var down atomic.Bool
	s.HandleFunc("/api", func(_ http.ResponseWriter, r *http.Request) {
		if down.Load() {
			<-r.Context().Done()
		}
	})
	worked := s.add(shell("", `put('menu'); fetch('/api')`))
	s.render(worked).settled()
	down.Store(true)
	s.timesOut(worked)
	s.timesOut(s.add(shell("", `main.append('Loading...'); fetch('/never')`)))
	s.hasLearnt()
}

func TestAPollIsWatchedInRealTimeUntilItIsLearnt(t *testing.T) {
	s := parallelSite(t)
	var began atomic.Pointer[time.Time]
	s.HandleFunc("/job", func(w http.ResponseWriter, _ *http.Request) {
		began.CompareAndSwap(nil, new(time.Now()))
		fmt.Fprint(w, time.Since(*began.Load()) > time.Second)
	})
	s.show(`put('up'); (async () => { while (!await (await fetch('/job')).json()) await sleep(100); put('done') })()`).settled().has("[done]")

	path := s.add(shell("", `put('up'); setInterval(() => ask('tick'), 200); setTimeout(put, 4000, 'later')`))
	for range rendersToLearn {
		s.render(path).settled().has("[later]")
	}
	s.hasLearnt("polls https://shop.example/say/tick")
	before := len(s.requests("/say/tick"))
	s.render(path).settled().has("[later]")
	if n := len(s.requests("/say/tick")) - before; n > before/rendersToLearn/2 {
		t.Errorf("%d polls in a render once it was learnt, and %d in the two before", n, before)
	}
}

func TestEndlessRequestsAreBoundedAndKeptToTheirHost(t *testing.T) {
	table, now := newEndlessTable(), time.Now()
	observe := func(host int, pattern string) {
		now = now.Add(time.Second)
		table.learn(host, []observation{{endlessKey: hangKey(pattern), endless: true}}, now, now)
	}
	for i := range 3 * maxEndless {
		observe(1, fmt.Sprint(i))
		observe(1, fmt.Sprint(i))
	}
	if one, other := table.known(1, false, now), table.known(2, false, now); len(one.hangs) != maxEndless || len(other.hangs) != 0 {
		t.Errorf("%d entries for the host, and %d for another", len(one.hangs), len(other.hangs))
	}
	if n := len(table.known(1, false, now.Add(entryLife+time.Second)).hangs); n != 0 {
		t.Errorf("%d entries outlived their time", n)
	}

	// Renders that overlap may all have met the same stall.
	for range 2 * rendersToLearn {
		table.learn(2, []observation{{endlessKey: hangKey("/a"), endless: true}}, now, now.Add(time.Second))
	}
	if len(table.known(2, false, now).hangs) != 0 {
		t.Error("renders that ran at once made an entry active")
	}
}

func TestAnEntryThatIsNoLongerNeededGoes(t *testing.T) {
	table, now := newEndlessTable(), time.Now()
	render := func(endless bool) (known bool) {
		now = now.Add(time.Second)
		table.learn(1, []observation{{endlessKey: hangKey("/a"), endless: endless}}, now, now)
		return len(table.known(1, false, now).hangs) == 1
	}
	var got []bool
	for _, hangs := range []bool{true, true, false, false, true, false, false, false} {
		got = append(got, render(hangs))
	}
	if want := []bool{false, true, true, true, true, true, true, false}; !slices.Equal(got, want) {
		t.Errorf("the entry was active %v, want %v", got, want)
	}
}

func TestPatternsLeaveOutQueriesAndIDs(t *testing.T) {
	for url, want := range map[string]string{
		"https://a1.test:8443/socket.io/?sid=x": "https://a1.test:8443/socket.io/",
		"http://a.test/v2/512/k3x9/xhr":         "http://a.test/v2/*/*/xhr",
	} {
		if got := patternOf(url); got != want {
			t.Errorf("%s gives %s, want %s", url, got, want)
		}
	}
}
