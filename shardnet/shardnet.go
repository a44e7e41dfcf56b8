// Package shardnet joins nodes into a cluster: it knows the members, places
// pages on them, pushes and pulls pages, lends Chrome pools, and lets one node
// at a time fill a page. Redis does all the coordinating; nodes talk to each
// other in binary frames over HTTP. docs/cluster.md explains the behaviour.
//
// It imports store, config, redisconn and leaf packages.
package shardnet

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/store"
)

// ErrNoKey refuses a cluster whose nodes could not tell each other from strangers.
var ErrNoKey = errors.New("a cluster needs internal.auth_key: set it to the same secret on every node")

// Options are the parts of a node that the cluster works with.
type Options struct {
	Config func() *config.Config // the one in force
	Redis  *redisconn.Conn
	Store  *store.Store
	Chrome Chrome
	Log    *slog.Logger
}

// Cluster is this node's membership. It is safe for concurrent use.
type Cluster struct {
	o        Options
	settings config.Internal
	log      *slog.Logger
	self     Member // never changes; me adds an address that was found later

	redisAddr string
	port      int // of the listener
	foundAddr atomic.Pointer[string]

	roster       roster
	beating      sync.Mutex // keeps heartbeats and their answers in order
	joined, left atomic.Bool

	server    *http.Server
	serving   atomic.Int64 // requests of peers
	transport *http.Transport
	pulls     singleflight.Group
	waiters   waiters
	unwatch   func()

	choosing  sync.Mutex
	rendering atomic.Int64 // in this node's Chrome, for any node
	repairDue atomic.Bool
	counts    counts

	ctx     context.Context
	stop    context.CancelFunc
	mu      sync.Mutex // covers the start of workers, and warned
	workers sync.WaitGroup
	warned  map[string]time.Time
}

// Join listens on internal.listen and announces the node. If Redis is down it
// succeeds all the same, and the node joins when Redis is back.
func Join(o Options) (*Cluster, error) {
	cfg := o.Config()
	if cfg.Internal.AuthKey == "" {
		return nil, ErrNoKey
	}
	secure, err := loadTLS(cfg.Internal.TLS)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", cfg.Internal.Listen)
	if err != nil {
		return nil, fmt.Errorf("internal.listen: %w", err)
	}
	bound := listener.Addr().(*net.TCPAddr)
	if secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	c := &Cluster{
		o: o, settings: cfg.Internal, log: o.Log, redisAddr: cfg.Redis.Addr, port: bound.Port,
		self:      Member{ID: cfg.NodeID, Addr: configuredAddress(cfg.Internal, bound), Roles: cfg.Roles, Since: time.Now().Round(0), Tabs: o.Chrome.Tabs},
		roster:    roster{log: o.Log, absent: map[string]*absence{}},
		transport: newTransport(cfg.Internal.PoolSize, secure),
		waiters:   waiters{byName: map[string]map[chan struct{}]struct{}{}},
		warned:    map[string]time.Time{},
	}
	c.ctx, c.stop = context.WithCancel(context.Background())
	c.server, c.unwatch = c.newServer(), o.Redis.Watch(c.waiters.wake)
	c.spawn(func() {
		if err := c.server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			c.log.Error("the peer listener has stopped", "error", err)
		}
	})
	if err := c.join(); err != nil {
		c.left.Store(true) // the name is not ours to take off the list
		c.Close()
		return nil, err
	}
	c.spawn(c.keepBeating)
	c.spawn(func() { c.every(heartbeatInterval, c.pingAll) })
	c.spawn(c.keepRepairing)
	return c, nil
}

// Close leaves the cluster, lets the peers' requests finish within
// server.drain_timeout, and stops.
func (c *Cluster) Close() {
	c.Leave()
	drain, cancel := context.WithTimeout(context.Background(), c.o.Config().Server.DrainTimeout)
	defer cancel()
	c.drain(drain)
	c.mu.Lock()
	c.stop()
	c.mu.Unlock()
	c.workers.Wait()
	c.unwatch()
	c.transport.CloseIdleConnections()
}

// Members returns the nodes whose heartbeats are current, this one included, by ID.
func (c *Cluster) Members() []Member {
	self := c.me()
	self.Self, self.Up, self.Load = true, true, int(c.rendering.Load())
	members := []Member{self}
	for _, p := range c.roster.peers() {
		m := p.Member
		m.Up, m.Load = p.isUp(), int(p.load())
		members = append(members, m)
	}
	slices.SortFunc(members, func(a, b Member) int { return strings.Compare(a.ID, b.ID) })
	return members
}

// Stats counts what this node has asked of others since it started.
type Stats struct {
	Pulls, PullFailures  uint64
	Pushes, PushFailures uint64
	Repairs              uint64 // copies restored
	Pruned               uint64 // entries removed because no node had them
	RemoteRenders        uint64
	LockWaits            uint64
}

type counts struct {
	pulls, pullFailures, pushes, pushFailures, repairs, pruned, remoteRenders, lockWaits atomic.Uint64
}

// Stats is cheap enough for every scrape.
func (c *Cluster) Stats() Stats {
	n := &c.counts
	return Stats{
		Pulls: n.pulls.Load(), PullFailures: n.pullFailures.Load(), Pushes: n.pushes.Load(), PushFailures: n.pushFailures.Load(),
		Repairs: n.repairs.Load(), Pruned: n.pruned.Load(), RemoteRenders: n.remoteRenders.Load(), LockWaits: n.lockWaits.Load(),
	}
}

// spawn runs work that Close waits for, unless the cluster is closed.
func (c *Cluster) spawn(work func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() == nil {
		c.workers.Go(work)
	}
}

// every calls do at each interval until the cluster closes.
func (c *Cluster) every(interval time.Duration, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			do()
		case <-c.ctx.Done():
			return
		}
	}
}

// warn logs a fault, but not again for ten seconds: faults come once a request.
func (c *Cluster) warn(message string, cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.warned[message]) > 10*time.Second {
		c.warned[message] = time.Now()
		c.log.Warn(message, "error", cause)
	}
}
