package fill

import (
	"bytes"
	"context"
	"log/slog"
	"time"

	"github.com/pagekiln/pagekiln/internal/changes"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/store"
)

// cache reads and writes a request's stored copies, on this node and on its
// peers. Reading is in this file, and writing in keep.go.
type cache struct {
	ctx     context.Context // ends with Filler.Stop
	store   Store
	peers   Peers // nil on a single node
	log     *slog.Logger
	changes *changes.Tracker // may be nil
}

// context returns the context for all calls on behalf of a request, which share
// one allowance for waiting on Redis. It does not end when the visitor hangs up,
// because others may be waiting on the same fill.
func (c *cache) context(r *Request) context.Context {
	if r.ctx == nil {
		r.ctx = redisconn.WithBudget(c.ctx)
	}
	return r.ctx
}

// renderContext is context with the time limit of a render.
func (c *cache) renderContext(r *Request) (context.Context, context.CancelFunc) {
	return context.WithTimeout(c.context(r), r.Config.Server.Timeout)
}

// withoutEncoding returns a copy of r that asks for the plain body, and shares r's context.
func (c *cache) withoutEncoding(r *Request) *Request {
	plain := *r
	plain.Encoding, plain.ctx = page.Identity, c.context(r)
	return &plain
}

func (c *cache) lookup(r *Request) *store.Page {
	if r.Want.Kind == page.KindOptIn {
		return c.store.Recall(c.context(r), r.Key, r.URL)
	}
	return c.store.Lookup(c.context(r), r.Key, r.URL)
}

// find returns the stored entry for a request, of whatever age, or nil.
func (c *cache) find(r *Request) *store.Variant {
	v := Choose(c.lookup(r), r.Want, r.selecting)
	if v == nil || policy.Reuse(&v.Entry, r.Plain.Header, time.Now()) == policy.Unusable {
		return nil
	}
	return v
}

// open gets an entry's body from memory, from disk or from a peer.
func (c *cache) open(r *Request, v *store.Variant) (Answer, bool) {
	a := Answer{Entry: &v.Entry, Outcome: Stored(&v.Entry, page.Hit, page.Memory), stripe: r.Stripe}
	if a.Pinned = v.Pin(r.Encoding, r.Stripe); a.Pinned != nil {
		return a, true
	}
	var err error
	if a.Pinned, err = c.store.Load(c.context(r), v, r.Encoding, r.Stripe); err == nil {
		if v.Kind != page.KindOptIn { // these have no file: Load has only encoded the body
			a.Tier = page.Disk
		}
		return a, true
	}
	if c.peers != nil && v.Kind != page.KindOptIn {
		if a.Plain, err = c.peers.Pull(c.context(r), v, r.Rule.CacheSharding); err == nil {
			a.Pinned, a.Tier = nil, page.Peer
			return a, true
		}
	}
	return Answer{}, false
}

// openNewer answers from a fresh entry that has taken the place of old, which may be nil.
func (c *cache) openNewer(r *Request, old *store.Variant) (Answer, bool) {
	v := c.find(r)
	if v == nil || old != nil && v.Created.Equal(old.Created) || policy.Reuse(&v.Entry, r.Plain.Header, time.Now()) != policy.AsItIs {
		return Answer{}, false
	}
	return c.open(r, v)
}

// plainBody returns an entry's plain body, in memory that the caller owns.
func (c *cache) plainBody(r *Request, v *store.Variant) ([]byte, bool) {
	a, ok := c.open(c.withoutEncoding(r), v)
	defer a.Close()
	if a.Pinned != nil {
		return bytes.Clone(a.Pinned.Bytes), ok
	}
	return a.Plain, ok
}

// lockPeers keeps other nodes from rendering the page until unlock is called.
func (c *cache) lockPeers(r *Request) (unlock func()) {
	if r.Want.Kind != page.KindRender || c.peers == nil {
		return func() {}
	}
	ctx, cancel := c.renderContext(r)
	defer cancel()
	unlock, _ = c.peers.Lock(ctx, r.Key)
	return unlock
}
