package render

import (
	"context"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render/egress"
)

// finding is what one render has shown about one kind of request.
type finding struct {
	lessonKey
	endless bool
	// answered says that other requests of a hanging pattern ended, so their server is up.
	answered bool
	// missed says that requests ended which the lesson would not have waited for.
	missed  bool
	slowest time.Duration // of the prompt answers
}

// findings says what the requests of a finished render have shown.
func (l *ledger) findings(timedOut bool, now time.Time) (found []finding) {
	hanging := map[*endpoint]bool{} // has an entry for each endpoint with an open request
	blamed := map[*endpoint]bool{}  // for the timeout
	for _, r := range l.open {
		e := r.endpoint
		_, known := l.advice.hangs[e.pattern]
		late := timedOut && r.awaited
		longPoll := r.series != nil && e.slow >= repeatAfter
		hanging[e] = hanging[e] || known || longPoll || r.overdue && e.ended == 0 || late && now.Sub(r.sent) > now.Sub(l.began)/4
		blamed[e] = blamed[e] || late
	}
	for _, e := range l.endpoints {
		hangs, open := hanging[e]
		lesson, known := l.advice.hangs[e.pattern]
		f := finding{lessonKey: lessonKey{EndlessHangs, pollName{pattern: e.pattern}}, answered: e.ended > 0, slowest: e.slowest}
		switch {
		case hangs:
			f.endless = true
		case blamed[e] && e.ended >= manyRequests:
			f.kind, f.endless = EndlessPolls, true
		case !open && !timedOut && (e.vital || known):
			f.missed = e.slow > 0 || e.slowest > lesson.grace
		default:
			continue
		}
		found = append(found, f)
	}
	for _, s := range l.polls.series {
		if !s.watchUntil.IsZero() && !l.advice.polls[s.name] {
			found = append(found, finding{lessonKey: lessonKey{EndlessPolls, s.name}, endless: s.endless(now), missed: true})
		}
	}
	return found
}

// follower keeps a few of a render's hanging requests open after the snapshot, to see whether they are answered after all.
func (ls *lessons) follower(t *task, a advice) egress.Follower {
	host, limit := t.job.Host, t.timeout/2
	return func(url string) (time.Duration, func(time.Duration)) {
		if len(a.hangs) == 0 {
			return 0, nil
		}
		pattern := patternOf(url)
		if _, known := a.hangs[pattern]; !known {
			return 0, nil
		}
		select {
		case ls.following <- struct{}{}:
		default:
			return 0, nil
		}
		return limit, func(late time.Duration) {
			<-ls.following
			if late > 0 {
				ls.doubt(host, pattern, late, time.Now())
			}
		}
	}
}

// learnFrom takes the lessons of a finished render.
func (r *Renderer) learnFrom(ctx context.Context, v *visit, report page.Report) {
	timedOut, now := report.Ended == EndedTimeout, time.Now()
	if !timedOut && report.Ended != EndedSettled && report.Ended != EndedPatient {
		return // the wait was not for the requests
	}
	v.mu.Lock()
	found, began, parsed := v.ledger.findings(timedOut, now), v.ledger.began, v.parsed
	v.mu.Unlock()
	// A page that has nothing to show is waiting for what hangs.
	if slices.ContainsFunc(found, func(f finding) bool { return f.endless }) {
		ctx, cancel := context.WithTimeout(ctx, lateCaptureTimeout)
		defer cancel()
		if empty, err := invoke[bool](ctx, v.tab.Session, "isPlaceholder", struct{}{}); empty || err != nil || !parsed {
			return
		}
	}
	learnt, dropped := r.lessons.learn(v.task.job.Host, found, began, now)
	for _, e := range learnt {
		r.log.Info("renders no longer wait for a request that never ends", "host", e.Host, "request", e.Pattern, "kind", e.Kind)
	}
	for _, e := range dropped {
		r.log.Info("renders wait again for a request that has ended", "host", e.Host, "request", e.Pattern, "kind", e.Kind)
	}
}
