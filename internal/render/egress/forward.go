package egress

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"strconv"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/netguard"
)

// maxMedia is as much of a video or a sound as a page gets: enough to show its length and to start.
const maxMedia = 1 << 20

var quietLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)

// KeepOpen says for how long after it was sent a request may stay open although its
// page has gone. The limit is 0 for most. For the others, done is called once when the
// request ends: with the time that it took if a good answer came too late for the
// page, and otherwise with 0.
type KeepOpen func(url string) (limit time.Duration, done func(late time.Duration))

func (v *Visit) forward(w http.ResponseWriter, r *http.Request, e *Exchange) {
	defer v.Log.beginDelivery(e.URL)()
	// wanted ends when the tab cancels the request or the render ends. The request
	// to the site runs under ctx, which is the same unless the request is kept open.
	wanted, cancelWanted := context.WithCancel(r.Context())
	defer cancelWanted()
	defer context.AfterFunc(v.open, cancelWanted)()
	ctx, cancel := wanted, cancelWanted
	var late time.Duration
	if limit, done := v.keepOpen(e.URL); limit > 0 {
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
				res.Body = &watchedBody{ReadCloser: res.Body, ctx: ctx, log: v.Log, exchange: e, sum: xxhash.New()}
			}
			return nil
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			switch {
			case wanted.Err() != nil:
			case errors.Is(err, netguard.ErrPrivate):
				v.Log.update(e, func() { e.Failure, e.essential = "private-address", false })
			default:
				v.Log.update(e, func() { e.Failure = "network-error" })
			}
			refuse(w)
		},
	}
	relay.ServeHTTP(w, r.WithContext(ctx))
}

// answered logs the head of an answer, and removes from it what must not outlast the render.
func (v *Visit) answered(e *Exchange, res *http.Response) {
	status := res.StatusCode
	v.Log.update(e, func() {
		e.Status, e.Answered, e.Wait = status, res.Header.Clone(), time.Since(e.Started)
		if status >= http.StatusBadRequest {
			e.Failure = strconv.Itoa(status)
		} else if status == http.StatusOK && e.kind == kindScript && mediaType(res.Header) == "text/html" {
			// A site that answers every path with its app does so for a bundle that is gone.
			e.Failure, e.essential = "not-a-script", false
		} else if status < http.StatusMultipleChoices && e.kind == kindData && mediaType(res.Header) == "text/html" && wantsJSON(e.Asked) {
			e.Failure, e.essential = "not-json", false // as from a challenge or a login page
		}
	})
	for _, name := range persistentFields {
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

// watchedBody notes a body's size, and whether the site cut it short.
type watchedBody struct {
	io.ReadCloser
	ctx      context.Context
	log      *Log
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
		b.log.update(b.exchange, func() {
			b.exchange.Size = b.size
			if !errors.Is(err, io.EOF) && b.ctx.Err() == nil {
				b.exchange.Failure = "cut-short"
			}
			if errors.Is(err, io.EOF) && b.exchange.kind == kindData {
				b.log.countAnswer(b.exchange.URL, b.sum.Sum64())
			}
		})
	}
	return n, err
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
