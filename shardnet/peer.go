package shardnet

import (
	"context"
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

	ourRenders   atomic.Int64 // those that it is running for this node
	otherRenders atomic.Int64 // all its others, at the last ping
	pinging      atomic.Bool  // a ping is on its way

	mu     sync.Mutex
	up     context.Context // nil while it is down
	cancel context.CancelFunc
}

func newPeer(m Member) *peer {
	p := &peer{Member: m}
	p.setUp(true)
	return p
}

// upContext returns a context that ends when the peer goes down, or nil if it is down.
func (p *peer) upContext() context.Context {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.up
}

func (p *peer) isUp() bool { return p.upContext() != nil }

func (p *peer) setUp(up bool) (changed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if wasUp := p.up != nil; up == wasUp {
		return false
	}
	if up {
		p.up, p.cancel = context.WithCancel(context.Background())
	} else {
		p.cancel()
		p.up = nil
	}
	return true
}

func (p *peer) load() int64 { return p.ourRenders.Load() + p.otherRenders.Load() }
