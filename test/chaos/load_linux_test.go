package chaos

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

const (
	renderPages = 3
	// pause keeps the load steady, and leaves the gateway a core.
	pause = 4 * time.Millisecond
)

// visitors is how many speak each protocol.
func visitors() int {
	if *long {
		return 6
	}
	return 3
}

// tally is what came of the requests during one fault.
type tally struct {
	requests  int
	overHTTP2 int // of the requests, those that HTTP/2 answered
	cancelled int // of those, by the visitor and in the middle of the body
	failures  int // with the gateway up, and a copy or an origin to answer from
	excused   int // the other failures
	wrong     int
	first     string // describes the first failure or wrong body
}

// excuses says which requests cannot be answered just now. Each is odd while
// it applies, and changes when it begins or ends, so that a request which
// overlaps a spell is known by either end.
type excuses struct{ gatewayDown, draining, originDown int }

// load is a few visitors who never retry. Those of HTTP/1.1 have a connection
// each. Those of HTTP/2 share theirs with one more, who cancels every request.
type load struct {
	clients []client
	stopped chan struct{}
	running sync.WaitGroup

	mu      sync.Mutex
	tally   tally
	excuses excuses
}

// startLoad returns once each visitor has had an answer, and so is connected.
func startLoad(addr string, seed uint64) *load {
	shared := &multiplexer{addr: addr}
	l := &load{clients: []client{shared}, stopped: make(chan struct{})}
	var connected sync.WaitGroup
	var count uint64
	start := func(pause time.Duration, visit func(*rand.Rand)) {
		count++
		random := rand.New(rand.NewPCG(seed, count))
		connected.Add(1)
		l.running.Go(func() {
			visit(random)
			connected.Done()
			for l.goesOn(pause) {
				visit(random)
			}
		})
	}
	for range visitors() {
		own := &connection{addr: addr}
		l.clients = append(l.clients, own)
		start(pause, func(random *rand.Rand) { l.visit(own, random) })
		start(pause, func(random *rand.Rand) { l.visit(shared, random) })
	}
	start(5*pause, func(random *rand.Rand) { l.cancel(shared, random) })
	connected.Wait()
	return l
}

func (l *load) goesOn(after time.Duration) bool {
	select {
	case <-l.stopped:
		return false
	case <-time.After(after):
		return true
	}
}

// stop returns the tally, once the last request has ended.
func (l *load) stop() tally {
	close(l.stopped)
	l.running.Wait()
	for _, c := range l.clients {
		c.close()
	}
	return l.tally
}

// toggle begins or ends an excuse.
func (l *load) toggle(excuse *int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	*excuse++
}

func (l *load) now() (tally, excuses) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.tally, l.excuses
}

func (l *load) visit(c client, random *rand.Rand) {
	path, agent, live := fmt.Sprint("/cached/", random.IntN(cachedPages())), gatewaytest.Browser, false
	switch random.IntN(10) {
	case 0:
		path, agent = fmt.Sprint("/rendered/", random.IntN(renderPages)), gatewaytest.Googlebot
	case 1:
		path, live = fmt.Sprint("/live/", random.IntN(cachedPages())), true
	}
	_, before := l.now()
	l.count(path, live, c.get(path, agent, random.IntN(2) == 0), before)
}

// cancel gives up one of the largest pages, which lie in memory files, before the gateway can have sent it all.
func (l *load) cancel(m *multiplexer, random *rand.Rand) {
	var path string
	for path == "" || sizeOf(path) != largestSize {
		path = fmt.Sprint("/cached/", random.IntN(cachedPages()))
	}
	_, before := l.now()
	l.count(path, false, m.cancel(path, 1000+random.IntN(largestSize-2*streamWindow)), before)
}

func (l *load) count(path string, live bool, a answer, before excuses) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tally.add(path, live, a, before, l.excuses)
}

func (l *load) countStrictly(path string, a answer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tally.add(path, false, a, excuses{}, excuses{})
}

func (t *tally) add(path string, live bool, a answer, before, now excuses) {
	during := func(then, now int) bool { return then != now || now%2 == 1 }
	t.requests++
	if a.overHTTP2 {
		t.overHTTP2++
	}
	switch {
	case a.cancelled && a.status == http.StatusOK && beginsPage(a.body, path):
		t.cancelled++
		return
	case a.err == nil && a.status == http.StatusOK && isPage(a.body, path):
		return
	case a.status == http.StatusOK && !a.cutShort:
		t.wrong++
	case during(before.gatewayDown, now.gatewayDown) && a.err != nil,
		during(before.draining, now.draining) && a.status == 0, // a response that has begun must end
		during(before.originDown, now.originDown) && live:
		t.excused++
		return
	default:
		t.failures++
	}
	if t.first == "" {
		t.first = fmt.Sprintf("%s: status %d, over HTTP/2 %t, error %v, Cache-Status %q, body %.120q", path, a.status, a.overHTTP2, a.err, a.cacheStatus, a.body)
	}
}
