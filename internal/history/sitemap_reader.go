package history

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
)

const (
	readingTimeout = 30 * time.Minute
	retryReading   = time.Minute // after one that failed
	pagesAtOnce    = 480         // their ids fill a page of the file
)

// sitemapReadings holds the latest reading of each host that this process has begun.
type sitemapReadings struct {
	mu     sync.Mutex
	byHost map[int]*reading
}

// reading is one pass over a host's sitemaps.
type reading struct {
	done chan struct{}
	// These are set before done is closed.
	endedAt time.Time
	err     error // why it could not be stored
}

func (r *reading) state() (running bool, err error) {
	select {
	case <-r.done:
		return false, r.err
	default:
		return true, nil
	}
}

// readSitemapsIfDue returns the host's latest reading, which it may just have begun, or nil.
func (h *History) readSitemapsIfDue(ctx context.Context, host *config.Host) *reading {
	var stored storedReading
	err := h.read(ctx, &question{topic: topicTexts}, func(s *snapshot) { stored = readStoredReading(s.Conn, host.ID) })
	interval := h.options.Config().Recache.SitemapInterval
	retry := min(interval, retryReading)
	if stored.failed {
		interval = retry
	}

	h.readings.mu.Lock()
	defer h.readings.mu.Unlock()
	latest := h.readings.byHost[host.ID]
	if latest != nil {
		running, _ := latest.state()
		if running || time.Since(latest.endedAt) < retry {
			return latest
		}
	}
	if err != nil || time.Since(timeOf(stored.triedAt)) < interval || h.running.Err() != nil || h.options.ReadSitemaps == nil {
		return nil
	}
	r := &reading{done: make(chan struct{})}
	if h.readings.byHost == nil {
		h.readings.byHost = map[int]*reading{}
	}
	h.readings.byHost[host.ID] = r
	h.workers.Go(func() {
		r.err = h.readSitemaps(host)
		r.endedAt = time.Now()
		close(r.done)
	})
	return r
}

// readSitemaps stores the pages as they come. They count only once the reading has ended.
func (h *History) readSitemaps(host *config.Host) error {
	ctx, cancel := context.WithTimeout(h.running, readingTimeout)
	defer cancel()
	var room int64
	err := h.changeFile(func(f *file) error {
		room = f.roomForSitemaps(host.ID)
		return f.TakeError()
	})
	if err != nil {
		return err
	}

	next := storedReading{readAt: time.Now().UnixMicro()}
	var pending [][]byte
	store := func() {
		urls := pending
		pending = nil
		if err == nil {
			err = h.changeFile(func(f *file) error { return f.insertSitemapPages(host.ID, next.readAt, urls) })
		}
	}
	seen, isCut := map[uint64]struct{}{}, false
	next.SitemapReading = h.options.ReadSitemaps(ctx, host, func(url string) {
		text := appendStored(nil, []byte(url), maxURL)
		id, size := textID(text), sitemapPageBytes(text)
		_, isRepeat := seen[id]
		if isRepeat || err != nil {
			return
		}
		isCut = isCut || next.bytes+size > room || next.listed == maxCounted
		if isCut {
			return
		}
		seen[id], pending = struct{}{}, append(pending, text)
		next.listed, next.bytes = next.listed+1, next.bytes+size
		if len(pending) == pagesAtOnce {
			store()
		}
	})
	store()
	err = cmp.Or(err, h.running.Err())
	if err != nil {
		return err
	}
	if ctx.Err() != nil {
		next.Problems = append(next.Problems, fmt.Sprintf("The reading was stopped after %v.", readingTimeout))
	}
	next.flawless = len(next.Problems) == 0
	if isCut {
		note := fmt.Sprintf("Only the first %d pages are compared. The most is %d, and what fits in a quarter of crawlers.history.max_size.", next.listed, maxCounted)
		next.Problems = append([]string{note}, next.Problems...)
	}
	return h.changeFile(func(f *file) error { return f.grow(func() { f.endReading(host.ID, next) }) })
}

func (h *History) changeFile(change func(*file) error) error {
	return h.writer.do(context.Background(), func() error { return h.writer.withFile(change) })
}
