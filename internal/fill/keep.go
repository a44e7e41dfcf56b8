package fill

import (
	"errors"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store"
)

// keep stores a fill's entry, gives it to the peers, and says in result how that
// went. The visitor is served either way.
func (f *Filler) keep(r *Request, ticket store.Ticket, result *filled) {
	e := result.Entry
	v, err := f.Store.Put(f.context(r), ticket, e, result.Plain)
	if err != nil {
		result.Result, result.Reason = page.Bypass, page.ReasonNoRoom
		if errors.Is(err, store.ErrPurged) {
			result.Reason, result.ending = page.ReasonPurged, endedPurged
		} else if !errors.Is(err, store.ErrNoRoom) {
			f.log.Warn("a page was served but not stored", "url", r.URL, "error", err)
		}
		return
	}
	result.Result = page.New
	if e.Fresh(time.Now()) {
		result.ending = endedStored
	}
	if e.Kind == page.KindOptIn {
		v.Checked.Store(time.Now().UnixNano())
		return
	}
	if f.Peers != nil {
		f.Peers.Push(f.context(r), v, result.Plain, r.Rule.CacheSharding)
	}
	if e.Compress && r.Encoding != page.Identity {
		if body, err := f.Store.Load(f.context(r), v, r.Encoding, r.Stripe); err == nil {
			result.Pinned, result.stripe = body, r.Stripe
		}
	}
}

// remove drops every copy of a page that its origin has withdrawn.
func (f *Filler) remove(r *Request) { f.removeURL(r, r.Key, r.URL) }

func (f *Filler) removeURL(r *Request, key page.Key, url string) {
	if err := f.Store.Remove(f.context(r), key, url); err != nil {
		f.log.Warn("a withdrawn page could not be removed everywhere", "url", url, "error", err)
	}
}
