package render

import (
	"context"
	"errors"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
)

// networkIdleTime is what networkIdle means in other tools too.
const networkIdleTime = 500 * time.Millisecond

// waitFor returns the event that ends this render.
func (t *task) waitFor() config.WaitFor {
	if t.job.Patient {
		return config.WaitPatient
	}
	return t.site.Rules.Events.WaitFor
}

func (t *task) isPatient() bool { return t.waitFor() == config.WaitPatient }

// waitUntilDone returns when the page is done, as render.events.wait_for defines that.
func waitUntilDone(ctx context.Context, p *pageState) (ended string, err error) {
	event := p.task.waitFor()
	switch event {
	case config.WaitDOMContentLoaded:
		err = p.until(ctx, func() bool { return p.parsed })
	case config.WaitLoad:
		err = p.until(ctx, func() bool { return p.loaded })
	case config.WaitNetworkIdle:
		err = waitNetworkIdle(ctx, p, 0)
	case config.WaitNetworkAlmostIdle:
		err = waitNetworkIdle(ctx, p, 2)
	default:
		if err = waitSettled(ctx, p); errors.Is(err, errScriptBroken) {
			p.note(err)
			event, err = config.WaitNetworkIdle, waitNetworkIdle(ctx, p, 0)
		}
	}
	if err == nil {
		err = p.until(ctx, func() bool { return !p.notReady })
	}
	if cause := context.Cause(ctx); cause != nil {
		err = cause
	}
	return string(event), err
}

// waitNetworkIdle waits until no more than the allowed requests have been open for networkIdleTime.
func waitNetworkIdle(ctx context.Context, p *pageState, allowed int) error {
	since, revision := time.Now(), -1
	return p.until(ctx, func() bool {
		// A request may have started and ended since the last look.
		changed := allowed == 0 && p.requests.revision != revision
		revision = p.requests.revision
		if changed || !p.parsed || p.requests.awaited > allowed {
			since = time.Now()
		}
		return time.Since(since) >= networkIdleTime
	})
}

// flush lets a page that has called itself ready finish parsing and drawing.
func flush(ctx context.Context, p *pageState) error {
	if err := p.until(ctx, func() bool { return p.parsed || p.destination != "" }); err != nil {
		return err
	}
	if _, err := invoke[struct{}](ctx, p.tab.Session, "flush", struct{}{}); !errors.Is(err, errScriptBroken) {
		return err
	}
	return nil
}
