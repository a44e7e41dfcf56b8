package render

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	cdppage "github.com/chromedp/cdproto/page"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/render/egress"
	"github.com/pagekiln/pagekiln/internal/telemetry"
)

// Why a wait was cut short.
var (
	errReady     = errors.New("the page called itself ready")
	errNavigated = errors.New("the page moved on")
	errTimeout   = fmt.Errorf("render.timeout ran out: %w", context.DeadlineExceeded)
)

// visit is one render in a tab.
type visit struct {
	task    *task
	tab     *tab
	traffic *egress.Visit
	changed chan struct{} // signals that an event has changed what follows
	panics  telemetry.Panics
	fail    func(error) // ends the whole render

	mu             sync.Mutex
	interrupt      context.CancelCauseFunc // ends the present wait
	ledger         *ledger
	frames         map[string]string // the request for each frame's document
	parsed, loaded bool
	leaving        bool      // the page has asked for a new document, which has not yet come
	held           bool      // prerenderReady is false
	readySince     time.Time // when it became true without having been false
	destination    string    // where the page has sent its reader
	metas          []meta    // that it had then
	workers        []*realm
	started        []*realm // of the workers, those that run our script
	workersSeen    int
	contexts       int // documents so far, those of frames included
	origins        map[string]bool
	console        []string
}

func (t *tab) begin(task *task, known *lessons, panics telemetry.Panics, fail func(error)) *visit {
	advice := known.advise(task.job.Host, task.isPatient(), time.Now())
	traffic := t.proxy.Begin(task.site, task.document, known.follower(task, advice))
	v := &visit{
		task:      task,
		tab:       t,
		traffic:   traffic,
		changed:   make(chan struct{}, 1),
		panics:    panics,
		fail:      fail,
		interrupt: func(error) {},
		ledger:    newLedger(task.site.Rules.Ignores, traffic, advice, time.Now()),
		frames:    map[string]string{},
		origins:   map[string]bool{},
	}
	t.visit.Store(v)
	return v
}

// end cuts the page off from the network.
func (v *visit) end() { v.traffic.End() }

// isSimple reports whether the page was one document, with no frame or worker.
func (v *visit) isSimple() bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.contexts == 1 && len(v.workers) == 0 && v.workersSeen == 0 && v.destination == ""
}

// leave lets go of the workers, and returns the origins that may hold storage.
func (v *visit) leave() (origins []string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, w := range v.workers {
		w.session.Forget()
	}
	return slices.Collect(maps.Keys(v.origins))
}

func (v *visit) render(ctx context.Context) (*Capture, error) {
	ended, err := v.load(ctx)
	if err != nil {
		return nil, err
	}
	var c *Capture
	if ended != EndedRedirect {
		c, err = v.capture(ctx, ended == EndedTimeout)
	}
	// A page may also move on while its snapshot is taken.
	if to := v.movedTo(); to != "" {
		c, ended, err = v.moved(ctx, to), EndedRedirect, nil
	} else if other, failure := v.inPlaceOfPage(); other != nil || failure != nil {
		c, err = other, failure
	}
	if err != nil {
		return nil, err
	}
	v.report(c, ended)
	return c, nil
}

// load opens the page and waits for it, and returns why the wait ended.
func (v *visit) load(ctx context.Context) (ended string, err error) {
	const maxReloads = 2
	ctx, cancel := context.WithTimeoutCause(ctx, v.task.timeout, errTimeout)
	defer cancel()
	if err := v.tab.emulate(ctx, v.task.persona); err != nil {
		return "", err
	}
	for reloads := 0; ; reloads++ {
		ended, err = v.attempt(ctx, reloads == 0)
		if errors.Is(err, errReady) {
			ended, err = EndedReady, v.flush(ctx)
		}
		if err == nil {
			err = pause(ctx, v.task.site.Rules.Events.AdditionalWait)
			if errors.Is(err, errTimeout) {
				err = nil // the page was done; only the extra wait is cut short
			}
		}
		switch to := v.movedTo(); {
		case to != "" && !v.task.site.IsPage(to):
			return EndedRedirect, nil
		case to != "" && reloads == maxReloads:
			return "", errors.New("the page keeps reloading itself")
		case to != "": // as after setting a cookie: a redirect would point to itself
		case errors.Is(err, errTimeout) && v.arrived():
			return EndedTimeout, nil
		default:
			return ended, err
		}
	}
}

// attempt waits for one document: the first, or the one that a reload brings.
func (v *visit) attempt(ctx context.Context, first bool) (ended string, err error) {
	ctx, interrupt := context.WithCancelCause(ctx)
	defer interrupt(nil)
	v.mu.Lock()
	v.interrupt, v.destination = interrupt, ""
	v.mu.Unlock()
	if first {
		opened, err := cdp.Call(ctx, v.tab.Session, cdppage.Navigate, cdppage.NavigateParams{URL: v.task.document.URL + v.task.fragment})
		if err != nil {
			return "", err
		}
		if opened.ErrorText != "" {
			return "", fmt.Errorf("the browser would not open the page: %s", opened.ErrorText)
		}
	} else if err := v.until(ctx, func() bool { return !v.leaving }); err != nil {
		return "", err
	}
	return v.wait(ctx)
}

// note tells the operator of a fault that the render has worked around.
func (v *visit) note(err error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.console = addNote(v.console, err.Error())
}

// arrived reports whether the page has taken the place of the tab's last one.
func (v *visit) arrived() bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.contexts > 0
}

func (v *visit) movedTo() string {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.destination
}

// report says how the render went, and whether the page is to be trusted.
func (v *visit) report(c *Capture, ended string) {
	r := &c.Report
	r.Ended, c.exchanges = ended, v.traffic.Exchanges()
	v.mu.Lock()
	hanging := v.ledger.advice.hangs
	for _, note := range v.console {
		r.Console = addNote(r.Console, note)
	}
	v.mu.Unlock()
	// The list is bounded, so what may have broken the page goes ahead of its images.
	var decorations []string
	for _, e := range c.exchanges {
		reason, url := e.Failure, e.URL
		if reason == "" && e.Status == 0 && !e.Blocked {
			if _, known := hanging[patternOf(url)]; known {
				reason, url = "unanswered", patternOf(url)
			} else if ended == EndedTimeout {
				reason = "unanswered"
			}
		}
		if what := e.Decoration(); reason != "" && what != "" {
			decorations = addNote(decorations, reason+"("+what+") "+url)
		} else if reason != "" {
			r.Failed = addNote(r.Failed, reason+" "+url)
		}
	}
	for _, note := range decorations {
		r.Failed = addNote(r.Failed, note)
	}

	switch script, data := v.traffic.Lost(); {
	case script:
		r.Degraded = DegradedScript
	case data:
		r.Degraded = DegradedData
	case ended == EndedTimeout:
		r.Degraded = DegradedTimeout
	}
}

func pause(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return nil
	}
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
