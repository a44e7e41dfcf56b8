package egress

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/netguard"
)

// maxMedia is as much of a video or a sound as a page gets: enough to show its length and to start.
const maxMedia = 1 << 20

var quietLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)

// Follower says for how long after it was sent a request may stay open although its
// page has gone; mostly not at all. Unless that is 0, done is called once at its end,
// with the time that the answer took if a good one came too late for the page, or else 0.
type Follower func(url string) (limit time.Duration, done func(late time.Duration))

// run is the latest answer on a path, and how often in a row it has come.
type run struct {
	sum   uint64
	times int
}

// Delivered reports whether the URL has been asked for, and every answer to it has been handed over whole.
func (v *Visit) Delivered(url string) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	open, asked := v.delivering[url]
	return asked && open == 0
}

// Unchanged counts how many times in a row the URL's path has given the same data.
func (v *Visit) Unchanged(url string) int {
	path, _, _ := strings.Cut(url, "?")
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.answers[path].times
}

func (v *Visit) forward(w http.ResponseWriter, r *http.Request, e *Exchange) {
	defer v.beginDelivery(e.URL)()
	// wanted ends when the page loses interest, and with it the request, unless that is followed.
	wanted, lose := context.WithCancel(r.Context())
	defer lose()
	defer context.AfterFunc(v.open, lose)()
	ctx, cancel := wanted, lose
	var late time.Duration
	if limit, done := v.follow(e.URL); limit > 0 {
		defer func() { done(late) }()
		ctx, cancel = context.WithCancel(v.site.Client.open)
		defer cancel()
		defer context.AfterFunc(wanted, func() { time.AfterFunc(limit-time.Since(e.Started), cancel) })()
	}
	relay := httputil.ReverseProxy{
		Transport:     v.site,
		ErrorLog:      quietLog,
		BufferPool:    buffers,
		Rewrite:       func(p *httputil.ProxyRequest) { p.Out.URL = new(*r.URL) }, // with the query as sent
		FlushInterval: 10 * time.Millisecond,
		ModifyResponse: func(res *http.Response) error {
			if wanted.Err() != nil && res.StatusCode < http.StatusBadRequest {
				late = time.Since(e.Started)
			}
			context.AfterFunc(wanted, cancel)
			v.answered(e, res)
			if res.StatusCode != http.StatusSwitchingProtocols {
				res.Body = &watchedBody{ReadCloser: res.Body, ctx: ctx, visit: v, exchange: e, sum: xxhash.New()}
			}
			return nil
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			switch {
			case wanted.Err() != nil:
			case errors.Is(err, netguard.ErrPrivate):
				v.record(e, func() { e.Failure, e.vital = "private-address", false })
			default:
				v.record(e, func() { e.Failure = "network-error" })
			}
			refuse(w)
		},
	}
	relay.ServeHTTP(w, r.WithContext(ctx))
}

// beginDelivery counts a request until the function that it returns is called.
func (v *Visit) beginDelivery(url string) (end func()) {
	count := func(change int) {
		v.mu.Lock()
		defer v.mu.Unlock()
		if _, asked := v.delivering[url]; asked || len(v.delivering) < maxExchanges {
			v.delivering[url] += change
		}
	}
	count(1)
	return func() { count(-1) }
}

func (v *Visit) answered(e *Exchange, res *http.Response) {
	status := res.StatusCode
	v.record(e, func() {
		e.Status, e.Answered, e.Wait = status, res.Header.Clone(), time.Since(e.Started)
		if status >= http.StatusBadRequest {
			e.Failure = strconv.Itoa(status)
		} else if status == http.StatusOK && e.kind == kindScript && mediaType(res.Header) == "text/html" {
			// A site that answers every path with its app does so for a bundle that is gone.
			e.Failure, e.vital = "not-a-script", false
		} else if status < http.StatusMultipleChoices && e.kind == kindData && mediaType(res.Header) == "text/html" && wantsJSON(e.Asked) {
			e.Failure, e.vital = "not-json", false // as from a challenge or a login page
		}
	})
	for _, name := range lasting {
		res.Header.Del(name)
	}
	// Assets stay in the tab's cache as their headers allow. Content never does:
	// a render after a purge must not see the data of the one before.
	personal := v.site.Header.Has("Cookie") || v.site.Header.Has("Authorization")
	reusable := status == http.StatusNotModified || status == http.StatusOK && isAsset(res.Header)
	if personal || !reusable {
		res.Header.Set("Cache-Control", "no-store")
	}
}

// record changes an exchange under the lock, and keeps the list of losses.
func (v *Visit) record(e *Exchange, change func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	change()
	e.Took = time.Since(e.Started)
	refusal := e.Status >= http.StatusBadRequest && e.Status < http.StatusInternalServerError &&
		e.Status != http.StatusRequestTimeout && e.Status != http.StatusTooManyRequests
	switch key := e.Method + " " + e.URL; {
	case !e.vital:
	case e.Failure == "" || refusal:
		delete(v.lost, key)
	case len(v.lost) < maxExchanges:
		v.lost[key] = e.kind
	}
}

// watchedBody notes a body's size, and whether the site cut it short.
type watchedBody struct {
	io.ReadCloser
	ctx      context.Context
	visit    *Visit
	exchange *Exchange
	size     int64
	sum      *xxhash.Digest
}

func (b *watchedBody) Read(p []byte) (int, error) {
	if b.exchange.kind == kindMedia && b.size >= maxMedia {
		<-b.ctx.Done() // as on a slow network; an error would show in the page
		return 0, b.ctx.Err()
	}
	n, err := b.ReadCloser.Read(p)
	b.size += int64(n)
	if b.exchange.kind == kindData {
		_, _ = b.sum.Write(p[:n])
	}
	if err != nil {
		b.visit.record(b.exchange, func() {
			b.exchange.Size = b.size
			if !errors.Is(err, io.EOF) && b.ctx.Err() == nil {
				b.exchange.Failure = "cut-short"
			}
			if errors.Is(err, io.EOF) && b.exchange.kind == kindData {
				b.visit.noteAnswer(b.exchange.URL, b.sum.Sum64())
			}
		})
	}
	return n, err
}

// noteAnswer is called under the visit's lock.
func (v *Visit) noteAnswer(url string, sum uint64) {
	path, _, _ := strings.Cut(url, "?")
	last, known := v.answers[path]
	if last.sum != sum {
		last = run{sum: sum}
	}
	if last.times++; known || len(v.answers) < maxExchanges {
		v.answers[path] = last
	}
}

const bufferSize = 32 << 10

type bufferPool struct{ pool sync.Pool }

var buffers = new(bufferPool)

func (p *bufferPool) Get() []byte {
	if b, ok := p.pool.Get().(*[bufferSize]byte); ok {
		return b[:]
	}
	return make([]byte, bufferSize)
}

func (p *bufferPool) Put(b []byte) { p.pool.Put((*[bufferSize]byte)(b)) }
