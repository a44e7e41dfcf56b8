package render

import (
	"context"
	"errors"
	"fmt"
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

// visit takes one render through its steps in a tab: load the page, wait, capture and report.
type visit struct {
	task    *task
	tab     *tab
	traffic *egress.Visit
	state   *pageState
}

// begin opens the tab's proxy to the task's site, and has the tab's events go to a new pageState.
func (t *tab) begin(task *task, endless *endlessTable, panics telemetry.Panics, fail func(error)) *visit {
	known := endless.known(task.job.Host, task.isPatient(), time.Now())
	traffic := t.proxy.Begin(task.site, task.document, endless.keepOpen(task, known))
	state := &pageState{
		task:      task,
		tab:       t,
		changed:   make(chan struct{}, 1),
		panics:    panics,
		fail:      fail,
		interrupt: func(error) {},
		requests:  newRequestTracker(task.site.Rules.Ignores, traffic.Log, known, time.Now()),
		frames:    map[string]string{},
		origins:   map[string]bool{},

		frameContexts: map[int]bool{},
	}
	t.state.Store(state)
	return &visit{task: task, tab: t, traffic: traffic, state: state}
}

// end cuts the page off from the network.
func (v *visit) end() { v.traffic.End() }

func (v *visit) render(ctx context.Context) (*Capture, error) {
	ended, err := v.load(ctx)
	if err != nil {
		return nil, err
	}
	var c *Capture
	if ended != EndedRedirect {
		c, err = v.capture(ctx, ended == EndedTimeout)
	}
	// A page may also navigate while its snapshot is taken.
	if to := v.state.redirectedTo(); to != "" {
		c, ended, err = v.redirect(ctx, to), EndedRedirect, nil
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
			ended, err = EndedReady, flush(ctx, v.state)
		}
		if err == nil {
			err = pause(ctx, v.task.site.Rules.Events.AdditionalWait)
			if errors.Is(err, errTimeout) {
				err = nil // the page was done; only the extra wait is cut short
			}
		}
		switch to := v.state.redirectedTo(); {
		case to != "" && !v.task.site.IsPage(to):
			return EndedRedirect, nil
		case to != "" && reloads == maxReloads:
			return "", errors.New("the page keeps reloading itself")
		case to != "":
			// The page reloads, as after setting a cookie. A redirect would point to
			// itself, so wait for the new document.
		case errors.Is(err, errTimeout) && v.state.hasDocument():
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
	v.state.beginWait(interrupt)
	if first {
		opened, err := cdp.Call(ctx, v.tab.Session, cdppage.Navigate, cdppage.NavigateParams{URL: v.task.document.URL + v.task.fragment})
		if err != nil {
			return "", err
		}
		if opened.ErrorText != "" {
			return "", fmt.Errorf("the browser would not open the page: %s", opened.ErrorText)
		}
	} else if err := v.state.until(ctx, func() bool { return !v.state.leaving }); err != nil {
		return "", err
	}
	return waitUntilDone(ctx, v.state)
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
