// Package shardnet joins nodes into a cluster. Redis does all the coordinating,
// and nodes talk to each other in binary frames over HTTP. docs/cluster.md
// explains the behaviour.
//
// Cluster is a front for one type for each job:
//
//	membership  announces this node, and knows which others are up
//	locks       lets one node at a time fill a page
//	transfers   pushes pages to other nodes, and pulls pages from them
//	renders     sends each render to the least loaded node
//	repairer    restores the copies that a lost node held
//	client      sends a frame to another node
//	server      answers the frames of other nodes
//
// It imports store, config, redisconn and leaf packages.
package shardnet

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/work"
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
	// Answer, if set, replies to what other nodes send with Cluster.Ask.
	Answer func(ctx context.Context, question []byte) ([]byte, error)
}

// Cluster is this node's part in a cluster. It is safe for concurrent use.
type Cluster struct {
	config    func() *config.Config
	members   *membership
	locks     *locks
	transfers *transfers
	renders   *renders
	client    *client
	server    *server
	tasks     *tasks
	counts    *counts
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
	addr := newOwnAddress(cfg, listener.Addr().(*net.TCPAddr))
	if secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	log := cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	warn := work.NewWarnings(log)
	c := &Cluster{config: o.Config, client: newClient(o.Config, secure, log), tasks: newTasks(), counts: new(counts)}
	c.members = &membership{
		self: Member{ID: cfg.NodeID, Roles: cfg.Roles, Since: time.Now().Round(0), Tabs: o.Chrome.Tabs},
		addr: addr, roster: roster{log: log, absent: map[string]*absence{}},
		redis: o.Redis, client: c.client, tasks: c.tasks, warn: warn,
	}
	c.locks = &locks{nodeID: cfg.NodeID, redis: o.Redis, store: o.Store, tasks: c.tasks, counts: c.counts}
	c.locks.unwatch = o.Redis.Watch(c.locks.waiters.wake)
	c.transfers = &transfers{config: o.Config, redis: o.Redis, store: o.Store, members: c.members, client: c.client, counts: c.counts, warn: warn}
	c.renders = &renders{config: o.Config, chrome: o.Chrome, members: c.members, client: c.client, counts: c.counts}
	c.server = &server{config: o.Config, key: cfg.Internal.AuthKey, members: c.members, transfers: c.transfers, renders: c.renders, reply: o.Answer, tasks: c.tasks}
	c.server.start(listener, log)

	if err := c.members.join(); err != nil {
		c.members.left.Store(true) // so that Close does not take the other node's name off the list
		c.Close()
		return nil, err
	}
	repair := &repairer{config: o.Config, settings: cfg.Internal, store: o.Store, members: c.members, transfers: c.transfers, counts: c.counts, log: log, warn: warn}
	c.tasks.spawn(func() { work.Every(c.tasks.ctx, heartbeatInterval, nil, c.members.heartbeatOrWarn) })
	c.tasks.spawn(func() { work.Every(c.tasks.ctx, heartbeatInterval, nil, c.members.pingAll) })
	c.tasks.spawn(func() { repair.run(c.tasks.ctx) })
	return c, nil
}

// Leave takes this node off the members at once. It can still use its peers,
// and finishes what they have asked of it, until Close.
func (c *Cluster) Leave() { c.members.leave() }

// Close leaves the cluster, lets the peers' requests finish within
// server.drain_timeout, and stops.
func (c *Cluster) Close() {
	c.Leave()
	ctx, cancel := context.WithTimeout(context.Background(), c.config().Server.DrainTimeout)
	defer cancel()
	c.server.drain(ctx)
	c.tasks.stop()
	c.locks.unwatch()
	c.client.transport.CloseIdleConnections()
}

// Members returns the nodes whose heartbeats are current, this one included, by ID.
func (c *Cluster) Members() []Member {
	members := c.members.list()
	for i := range members {
		if members[i].Self {
			members[i].Load = int(c.renders.running.Load())
		}
	}
	return members
}

// Lock waits until no other node is filling k, and keeps them out until release
// is called. When it returns, the store knows of whatever they filled.
//
// It never fails: without Redis, or when ctx ends, the caller goes on unlocked,
// and at worst a page is rendered twice.
func (c *Cluster) Lock(ctx context.Context, k page.Key) (release func(), waited bool) {
	return c.locks.lock(ctx, k)
}

// Push gives an entry that was just stored to the nodes that should hold it:
// in parallel, with one attempt each. It returns when all attempts have ended.
// Each receiver enters itself in Redis once it has the file. The body travels
// as the store keeps it, so the plain one is not needed.
func (c *Cluster) Push(ctx context.Context, v *store.Variant, _ []byte, s config.CacheSharding) {
	c.transfers.push(ctx, v, s)
}

// Pull fetches the plain body of an entry from its holders in turn, and keeps a
// copy if the settings say so. Callers that ask at once share one transfer, and
// must not change the result.
func (c *Cluster) Pull(ctx context.Context, v *store.Variant, s config.CacheSharding) ([]byte, error) {
	return c.transfers.pull(ctx, v, s)
}

// Render runs a job on the node whose pool is least loaded, this one first
// among equals. If a node is busy or cannot be reached, the next is tried;
// a render that fails is not tried again.
//
// A node of the first release refuses a job that is Patient or Visible. If no
// other takes it, it is run without those, which the snapshot then shows.
func (c *Cluster) Render(ctx context.Context, cfg *config.Config, job page.Job) (*page.Snapshot, error) {
	return c.renders.render(ctx, cfg, job)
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
	n := c.counts
	return Stats{
		Pulls: n.pulls.Load(), PullFailures: n.pullFailures.Load(), Pushes: n.pushes.Load(), PushFailures: n.pushFailures.Load(),
		Repairs: n.repairs.Load(), Pruned: n.pruned.Load(), RemoteRenders: n.remoteRenders.Load(), LockWaits: n.lockWaits.Load(),
	}
}
