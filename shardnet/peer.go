package shardnet

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/codec"
	"github.com/pagekiln/pagekiln/internal/config"
)

// Member is a node of the cluster, as this one sees it.
type Member struct {
	ID    string
	Addr  string // where peers reach it
	Roles []config.Role
	Since time.Time // when it started; tells one run of a node from the next
	Tabs  int       // of its Chrome pool; 0 if it renders nothing

	Self bool
	Up   bool // it answers this node
	Load int  // renders running or waiting
}

// encode returns what a heartbeat says of its node.
func (m *Member) encode() string {
	var w codec.Writer
	w.Uint(protocolVersion)
	w.Text(m.Addr)
	w.Len(len(m.Roles))
	for _, role := range m.Roles {
		w.Text(string(role))
	}
	w.Time(m.Since)
	w.Uint(uint64(m.Tabs))
	return string(w.Data)
}

func decodeMember(id, data string) (Member, error) {
	r := codec.NewReader([]byte(data))
	if r.Uint() != protocolVersion {
		return Member{}, errVersion
	}
	m := Member{
		ID: id, Addr: r.Text(), Roles: codec.List(r, func() config.Role { return config.Role(r.Text()) }),
		Since: r.Time(), Tabs: int(r.Below(1 << 20)),
	}
	return m, r.Finish()
}

// peer is one run of another node. Its heartbeats say whether it is a member;
// calls and pings say whether it can be reached.
type peer struct {
	Member // as announced; never changes

	sent   atomic.Int64 // our renders that it is working on
	others atomic.Int64 // its other renders, at the last ping
	asking atomic.Bool  // a ping is on its way

	mu  sync.Mutex
	up  context.Context // nil while it is down
	end context.CancelFunc
}

func newPeer(m Member) *peer {
	p := &peer{Member: m}
	p.setUp(true)
	return p
}

// life returns a context that ends when the peer goes down, or nil if it is.
func (p *peer) life() context.Context {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.up
}

func (p *peer) isUp() bool { return p.life() != nil }

func (p *peer) setUp(up bool) (changed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if changed = up != (p.up != nil); changed && up {
		p.up, p.end = context.WithCancel(context.Background())
	} else if changed {
		p.end()
		p.up = nil
	}
	return changed
}

func (p *peer) load() int64 { return p.sent.Load() + p.others.Load() }

// reached notes how a call to a peer went.
func (c *Cluster) reached(p *peer, err error) {
	if changed := p.setUp(err == nil); changed && err != nil {
		c.log.Warn("a node does not answer; it is left alone until it does", "node", p.ID, "addr", p.Addr, "error", err)
	} else if changed {
		c.log.Info("a node answers again", "node", p.ID)
	}
}

// ping is the only call that goes to a peer that is down, and no request waits for it.
func (c *Cluster) ping(ctx context.Context, p *peer, news bool, timeout time.Duration) {
	bounded, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	answer, err := c.exchange(bounded, p.Addr, ping{news}.frame())
	var got pong
	if err == nil {
		got, err = parsePong(answer)
	}
	if err == nil && got.id != p.ID {
		err = fmt.Errorf("%q answers at its address: check internal.listen and internal.advertise", got.id)
	}
	if err == nil {
		p.others.Store(max(got.load-p.sent.Load(), 0))
	}
	if ctx.Err() == nil {
		c.reached(p, err)
	}
}

// pingAll does not wait: one silent peer must not delay word of the others.
func (c *Cluster) pingAll() {
	for _, p := range c.roster.peers() {
		if p.asking.CompareAndSwap(false, true) {
			c.spawn(func() {
				defer p.asking.Store(false)
				c.ping(c.ctx, p, false, attemptTimeout)
			})
		}
	}
}

// tellAll has every peer read the members again, and waits a moment for them to.
func (c *Cluster) tellAll() {
	ctx, cancel := context.WithTimeout(c.ctx, heartbeatInterval)
	defer cancel()
	var pings sync.WaitGroup
	for _, p := range c.roster.peers() {
		pings.Go(func() { c.ping(ctx, p, true, attemptTimeout) })
	}
	pings.Wait()
}
