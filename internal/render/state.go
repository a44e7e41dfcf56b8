package render

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/telemetry"
)

// recheck is how often a condition is tested without an event, since it may involve the time.
const recheck = 20 * time.Millisecond

// pageState is what Chrome's events have told about the page of one render. The
// goroutine that reads from the browser writes it, and the render waits on it.
type pageState struct {
	task    *task
	tab     *tab
	changed chan struct{} // signals that an event has changed the fields under mu
	panics  telemetry.Panics
	fail    func(error) // ends the whole render

	mu             sync.Mutex
	interrupt      context.CancelCauseFunc // ends the present wait
	requests       *requestTracker
	frames         map[string]string // by frame, the id of the request for its document
	parsed, loaded bool
	leaving        bool      // the page has asked for a new document, which has not yet come
	notReady       bool      // prerenderReady is false
	readySince     time.Time // when it became true without having been false
	destination    string    // where the page has sent its reader
	metas          []meta    // that it had then
	workers        []*scriptTarget
	startedWorkers []*scriptTarget // of the workers, those that run our script
	workersSeen    int
	contexts       int          // documents so far, those of frames included
	frameContexts  map[int]bool // the ids of the scripts' contexts in frames
	origins        map[string]bool
	console        []string
}

// until waits for a condition, which it tests with mu held.
func (p *pageState) until(ctx context.Context, condition func() bool) error {
	met := func() bool {
		p.mu.Lock()
		// If a panic left mu locked, the browser's reader would block, and every other tab with it.
		defer p.mu.Unlock()
		p.requests.expire(time.Now())
		return condition()
	}
	for {
		if met() {
			return nil
		}
		select {
		case <-p.changed:
		case <-time.After(recheck):
		case <-p.tab.Gone():
			return cdp.ErrGone
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// beginWait forgets any earlier navigation. interrupt is called when the page
// navigates or calls itself ready.
func (p *pageState) beginWait(interrupt context.CancelCauseFunc) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.interrupt, p.destination = interrupt, ""
}

// note tells the operator of a fault that the render has worked around.
func (p *pageState) note(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.console = addNote(p.console, err.Error())
}

// hasDocument reports whether the page has taken the place of the tab's last one.
func (p *pageState) hasDocument() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.contexts > 0
}

// redirectedTo returns where the page has sent its reader, or "".
func (p *pageState) redirectedTo() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.destination
}

// isSimple reports whether the page was one document, with no frame or worker.
func (p *pageState) isSimple() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.contexts == 1 && len(p.workers) == 0 && p.workersSeen == 0 && p.destination == ""
}

// close forgets the workers' sessions, and returns the origins that may hold storage.
func (p *pageState) close() (origins []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, w := range p.workers {
		w.session.Forget()
	}
	return slices.Collect(maps.Keys(p.origins))
}
