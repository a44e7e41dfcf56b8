package fill

import (
	"errors"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

// keep stores a fill's entry, gives it to the peers, and says in result how that
// went. The visitor is served either way.
func (c *cache) keep(r *Request, ticket store.Ticket, result *fillResult) {
	e := result.Entry
	v, err := c.store.Put(c.context(r), ticket, e, result.Plain)
	if err != nil {
		result.Result, result.Reason = page.Bypass, page.ReasonNoRoom
		if errors.Is(err, store.ErrPurged) {
			result.Reason, result.ending = page.ReasonPurged, endedPurged
		} else if !errors.Is(err, store.ErrNoRoom) {
			c.log.Warn("a page was served but not stored", "url", r.URL, "error", err)
		}
		return
	}
	result.Result, result.stored = page.New, e
	if e.Fresh(time.Now()) {
		result.ending = endedStored
	}
	if e.Kind == page.KindOptIn {
		v.Checked.Store(time.Now().UnixNano()) // its first hit need not ask the origin again: see Due
		return
	}
	if c.peers != nil {
		c.peers.Push(c.context(r), v, result.Plain, r.Rule.CacheSharding)
	}
	if e.Compress && r.Encoding != page.Identity {
		if body, err := c.store.Load(c.context(r), v, r.Encoding, r.Stripe); err == nil {
			result.Pinned, result.stripe = body, r.Stripe
		}
	}
}

// keepSnapshot stores a snapshot, if it may, in the form that r asks for. With
// bothForms, it stores both the HTML and the Markdown.
func (c *cache) keepSnapshot(r *Request, ticket store.Ticket, snap *page.Snapshot, bothForms bool) fillResult {
	now := time.Now()
	e, body, why := policy.AdmitSnapshot(&r.Rule.Settings, r.Key, r.URL, r.Passed, snap, r.Want, now)
	versions := c.noteVersions(r, snap)
	setVersion(e, versions)
	result := fillResult{Answer: Answer{Entry: e, Plain: body, Outcome: page.Outcome{Source: page.FromRender, Result: page.New}}, ending: endedUnstored}
	if why != "" {
		result.Result, result.Reason = page.Bypass, why
		if isGood(e) && policy.Anonymous(r.Passed) && policy.Withdraws(e.Status, why) {
			c.remove(r)
		}
		return result
	}
	if bothForms && isGood(e) {
		otherForm := r.Want
		otherForm.Markdown = !r.Want.Markdown
		other, otherBody, _ := policy.AdmitSnapshot(&r.Rule.Settings, r.Key, r.URL, r.Passed, snap, otherForm, now)
		setVersion(other, versions)
		second := fillResult{Answer: Answer{Entry: other, Plain: otherBody}}
		c.keep(r, ticket, &second)
		second.Close()
	}
	c.keep(r, ticket, &result)
	return result
}

// remove drops every copy of a page that its origin has withdrawn.
func (c *cache) remove(r *Request) { c.removeURL(r, r.Key, r.URL) }

func (c *cache) removeURL(r *Request, key page.Key, url string) {
	if err := c.store.Remove(c.context(r), key, url); err != nil {
		c.log.Warn("a withdrawn page could not be removed everywhere", "url", url, "error", err)
	}
}
