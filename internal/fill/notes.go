package fill

import (
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
)

const (
	// maxRememberedURLs bounds the notes, and also the stability guard's table.
	maxRememberedURLs = 50_000
	// unshareableFor is how long requests for a URL do not wait for each other after
	// one of them got an answer that could not be shared.
	unshareableFor = 2 * time.Minute
)

// notes remembers what recent fills have shown about a URL. A lost note costs
// only a needless wait or a needless render.
type notes struct {
	byKey *otter.Cache[page.Key, note]
}

type note struct {
	unshareableUntil time.Time

	degradedRenders int       // in a row
	backoffUntil    time.Time // until then, a page that has a stand-in is not rendered
	backoffWhy      page.Reason
}

func newNotes() *notes {
	return &notes{otter.Must(&otter.Options[page.Key, note]{MaximumSize: maxRememberedURLs})}
}

func (ns *notes) forget(key page.Key) { ns.byKey.Invalidate(key) }

// recordFetch notes whether a URL's answers can be shared. A fetch that ran on its
// own may have gone unstored because of its request, which says nothing about the URL.
func (ns *notes) recordFetch(key page.Key, result *fillResult, shared bool) {
	switch {
	case result.ending == endedUnshared && (shared || policy.CausedByAnswer(result.Reason)):
		ns.byKey.Set(key, note{unshareableUntil: time.Now().Add(unshareableFor)})
	case result.ending == endedStored && !shared:
		ns.forget(key)
	}
}

func (ns *notes) isUnshareable(key page.Key, now time.Time) bool {
	n, _ := ns.byKey.GetIfPresent(key)
	return !now.After(n.unshareableUntil)
}

// recordDegraded starts a backoff, and returns how many renders in a row have now
// been degraded. stored is the count in the page's stored copy, which outlasts a
// restart and includes other nodes' renders.
func (ns *notes) recordDegraded(key page.Key, why page.Reason, stored int, ttl time.Duration) int {
	n, _ := ns.byKey.GetIfPresent(key)
	n.degradedRenders = max(n.degradedRenders, stored) + 1
	n.backoffWhy, n.backoffUntil = why, time.Now().Add(policy.Backoff(n.degradedRenders, ttl))
	ns.byKey.Set(key, n)
	return n.degradedRenders
}

// backoffReason says how the last render was degraded, for as long as its backoff lasts.
func (ns *notes) backoffReason(key page.Key, now time.Time) page.Reason {
	if n, _ := ns.byKey.GetIfPresent(key); now.Before(n.backoffUntil) {
		return n.backoffWhy
	}
	return ""
}
