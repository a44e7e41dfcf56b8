package chaos

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

const (
	visitors    = 6
	renderPages = 3
	// pause keeps the load steady, and leaves the gateway a core.
	pause = 4 * time.Millisecond
)

// tally is what came of the requests during one fault.
type tally struct {
	requests int
	failures int // with the gateway up, and a copy or an origin to answer from
	excused  int // the other failures
	wrong    int
	first    string // describes the first failure or wrong body
}

// excuses says which requests cannot be answered just now. Each is odd while
// it applies, and changes when it begins or ends, so that a request which
// overlaps a spell is known by either end.
type excuses struct{ gatewayDown, draining, originDown int }

// load is a few visitors, each with a connection of its own, who never retry.
type load struct {
	addr    string
	stopped chan struct{}
	running sync.WaitGroup

	mu      sync.Mutex
	tally   tally
	excuses excuses
}

func startLoad(addr string, seed uint64) *load {
	l := &load{addr: addr, stopped: make(chan struct{})}
	for i := range visitors {
		l.running.Go(func() { l.visit(rand.New(rand.NewPCG(seed, uint64(i)))) })
	}
	return l
}

// stop returns the tally, once the last request has ended.
func (l *load) stop() tally {
	close(l.stopped)
	l.running.Wait()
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

func (l *load) visit(random *rand.Rand) {
	c := &connection{addr: l.addr}
	defer c.close()
	for {
		select {
		case <-l.stopped:
			return
		case <-time.After(pause):
		}
		path, agent, live := fmt.Sprint("/cached/", random.IntN(cachedPages())), gatewaytest.Browser, false
		switch random.IntN(10) {
		case 0:
			path, agent = fmt.Sprint("/rendered/", random.IntN(renderPages)), gatewaytest.Googlebot
		case 1:
			path, live = fmt.Sprint("/live/", random.IntN(cachedPages())), true
		}
		_, before := l.now()
		a := c.get(path, agent, random.IntN(2) == 0)
		l.count(path, live, a, before)
	}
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
	switch {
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
		t.first = fmt.Sprintf("%s: status %d, error %v, Cache-Status %q, body %.120q", path, a.status, a.err, a.cacheStatus, a.body)
	}
}

type answer struct {
	status      int
	via         string // X-Render-Source and X-Render-Cache
	cacheStatus string
	body        string
	cutShort    bool // and the visitor could tell
	err         error
}

// connection is a client that hides nothing: net/http would retry.
type connection struct {
	addr   string
	conn   net.Conn
	reader *bufio.Reader
}

func (c *connection) close() {
	if c.conn != nil {
		c.conn.Close()
		c.conn = nil
	}
}

func request(path, agent string, zipped bool) string {
	coding := "identity"
	if zipped {
		coding = "gzip"
	}
	return fmt.Sprintf("GET %s HTTP/1.1\r\nHost: 127.0.0.1\r\nUser-Agent: %s\r\nAccept-Encoding: %s\r\n\r\n", path, agent, coding)
}

func (c *connection) get(path, agent string, zipped bool) (a answer) {
	defer func() {
		if a.err != nil {
			c.close()
		}
	}()
	if c.conn == nil {
		if c.conn, a.err = net.Dial("tcp", c.addr); a.err != nil {
			return a
		}
		c.reader = bufio.NewReader(c.conn)
	}
	_ = c.conn.SetDeadline(time.Now().Add(time.Minute)) // a closed connection shows in the write
	if _, a.err = io.WriteString(c.conn, request(path, agent, zipped)); a.err != nil {
		return a
	}
	res, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return answer{err: err}
	}
	defer res.Body.Close()
	if res.Close {
		defer c.close()
	}
	body, err := io.ReadAll(res.Body)
	a = answer{status: res.StatusCode, cacheStatus: res.Header.Get("Cache-Status"), cutShort: err != nil, err: err}
	a.via = res.Header.Get("X-Render-Source") + " " + res.Header.Get("X-Render-Cache")
	if err == nil && res.Header.Get("Content-Encoding") == "gzip" {
		var plain io.Reader
		if plain, a.err = gzip.NewReader(bytes.NewReader(body)); a.err == nil {
			body, a.err = io.ReadAll(plain)
		}
	}
	a.body = string(body)
	return a
}
