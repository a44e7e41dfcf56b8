package render

import (
	"context"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

// observation is what one render has shown about one kind of request.
type observation struct {
	endlessKey
	endless bool
	// answered says that other requests of a hanging pattern ended, so their server is up.
	answered bool
	// missed says that requests ended which an active entry would not have waited for.
	missed  bool
	slowest time.Duration // of the prompt answers
}

// observations says what the requests of a finished render have shown.
func (t *requestTracker) observations(timedOut bool, now time.Time) (observed []observation) {
	hanging := map[*endpoint]bool{} // has an entry for each endpoint with an open request
	causedTimeout := map[*endpoint]bool{}
	for _, r := range t.open {
		e := r.endpoint
		_, known := t.known.hangs[e.pattern]
		late := timedOut && r.awaited
		longPoll := r.series != nil && e.slow >= repeatAfter
		hanging[e] = hanging[e] || known || longPoll || r.overdue && e.ended == 0 || late && now.Sub(r.sent) > now.Sub(t.began)/4
		causedTimeout[e] = causedTimeout[e] || late
	}
	for _, e := range t.endpoints {
		hangs, open := hanging[e]
		wait, known := t.known.hangs[e.pattern]
		o := observation{endlessKey: hangKey(e.pattern), answered: e.ended > 0, slowest: e.slowest}
		switch {
		case hangs:
			o.endless = true
		case causedTimeout[e] && e.ended >= manyRequests:
			o.kind, o.endless = EndlessPolls, true
		case !open && !timedOut && (e.essential || known):
			o.missed = e.slow > 0 || e.slowest > wait.grace
		default:
			continue
		}
		observed = append(observed, o)
	}
	for _, s := range t.polls.series {
		if !s.watchUntil.IsZero() && !t.known.polls[s.name] {
			observed = append(observed, observation{endlessKey: endlessKey{EndlessPolls, s.name}, endless: s.endless(now), missed: true})
		}
	}
	return observed
}

// learnFrom tells the table of endless requests what a finished render has observed.
func (r *Renderer) learnFrom(ctx context.Context, v *visit, report page.Report) {
	timedOut, now := report.Ended == EndedTimeout, time.Now()
	if !timedOut && report.Ended != EndedSettled && report.Ended != EndedPatient {
		return // the wait was not for the requests
	}
	v.state.mu.Lock()
	observed, began, parsed := v.state.requests.observations(timedOut, now), v.state.requests.began, v.state.parsed
	v.state.mu.Unlock()
	// If the page shows nothing, it needs the request that did not end, so nothing is learnt.
	if slices.ContainsFunc(observed, func(o observation) bool { return o.endless }) {
		ctx, cancel := context.WithTimeout(ctx, lateCaptureTimeout)
		defer cancel()
		if empty, err := invoke[bool](ctx, v.tab.Session, "isPlaceholder", struct{}{}); empty || err != nil || !parsed {
			return
		}
	}
	learnt, dropped := r.endless.learn(v.task.job.Host, observed, began, now)
	for _, e := range learnt {
		r.log.Info("renders no longer wait for a request that never ends", "host", e.Host, "request", e.Pattern, "kind", e.Kind)
	}
	for _, e := range dropped {
		r.log.Info("renders wait again for a request that has ended", "host", e.Host, "request", e.Pattern, "kind", e.Kind)
	}
}
