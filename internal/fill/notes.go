package fill

import (
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

// apartFor is how long requests for a URL do not queue after one of them got an
// answer that could not be shared. One that can be ends it sooner.
const apartFor = 2 * time.Minute

// note is what is remembered of a key besides its entries.
type note struct {
	apartUntil time.Time

	// A good copy is left alone until restUntil, after so many degraded renders.
	strikes   int
	restUntil time.Time
	restWhy   page.Reason
}

// resting gives the reason if a fill should be skipped wherever a copy exists.
func (f *Filler) resting(r *Request) page.Reason {
	now := time.Now()
	if r.Want.Kind == page.KindRender {
		if n, _ := f.notes.GetIfPresent(r.Key); now.Before(n.restUntil) {
			return n.restWhy
		}
	}
	if f.site(r.Host).breaker.refuses(now) {
		return page.ReasonBreaker
	}
	return ""
}
