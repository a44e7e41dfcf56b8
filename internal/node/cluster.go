package node

import (
	"errors"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/render"
	"github.com/pagekiln/pagekiln/shardnet"
)

// joinCluster makes the node a member if it has both Redis and a peer port.
func (n *Node) joinCluster() error {
	c := n.Config()
	if n.redis == nil || c.Internal.Listen == "" {
		return nil
	}
	chrome := shardnet.Chrome{ErrBusy: render.ErrBusy, ErrTooLarge: render.ErrTooLarge}
	if n.chrome != nil {
		chrome.Render, chrome.Tabs = n.chrome.Render, n.chrome.Stats().Tabs
	}
	cluster, err := shardnet.Join(shardnet.Options{
		Config: n.Config, Redis: n.redis, Store: n.store, Chrome: chrome, Log: n.log, Answer: n.answerPeer,
	})
	if errors.Is(err, shardnet.ErrNoKey) && !needsPeers(c) {
		n.log.Warn("internal.listen stays closed", "error", err)
		return nil
	} else if err != nil {
		return err
	}
	n.cluster, n.peers, n.renderer = cluster, cluster, cluster
	n.onClose(cluster.Close)
	return n.registerClusterMetrics()
}

// needsPeers reports whether the configuration makes sense only in a cluster.
func needsPeers(c *config.Config) bool {
	needs := c.CacheSharding.Enabled || !c.HasRole(config.RoleGateway) || !c.HasRole(config.RoleRender)
	for _, host := range c.Hosts {
		needs = needs || host.CacheSharding.Enabled
		for _, rule := range host.Rules {
			needs = needs || rule.CacheSharding.Enabled
		}
	}
	return needs
}

// leaveClusterOnClose is the last step of Start, which makes leaving the first
// step of Close. Peers then send no new work to this node while it drains.
func (n *Node) leaveClusterOnClose() error {
	if n.cluster != nil {
		n.onClose(n.cluster.Leave)
	}
	return nil
}

func (n *Node) members() (members []admin.Member) {
	if n.cluster == nil {
		c, pool := n.options.Config, n.pool()
		return []admin.Member{{ID: c.NodeID, Roles: c.Roles, Self: true, Up: true, Tabs: pool.Tabs, Busy: pool.Busy}}
	}
	for _, m := range n.cluster.Members() {
		members = append(members, admin.Member{ID: m.ID, Addr: m.Addr, Roles: m.Roles, Self: m.Self, Up: m.Up, Tabs: m.Tabs, Busy: min(m.Load, m.Tabs)})
	}
	return members
}

func (n *Node) registerClusterMetrics() (err error) {
	type stats = shardnet.Stats
	for _, counter := range []struct {
		name, result, help string
		read               func(stats) uint64
	}{
		{"pulls", "ok", "Attempts to fetch a page from a peer.", func(s stats) uint64 { return s.Pulls }},
		{"pulls", "failed", "Attempts to fetch a page from a peer.", func(s stats) uint64 { return s.PullFailures }},
		{"pushes", "ok", "Attempts to give a page to a peer.", func(s stats) uint64 { return s.Pushes + s.Repairs }},
		{"pushes", "failed", "Attempts to give a page to a peer.", func(s stats) uint64 { return s.PushFailures }},
		{"repairs", "copied", "Pages that repair copied anew, or removed as no node had them.", func(s stats) uint64 { return s.Repairs }},
		{"repairs", "removed", "Pages that repair copied anew, or removed as no node had them.", func(s stats) uint64 { return s.Pruned }},
		{"remote_renders", "", "Renders that a peer ran for this node.", func(s stats) uint64 { return s.RemoteRenders }},
		{"lock_waits", "", "Fills that waited for another node's.", func(s stats) uint64 { return s.LockWaits }},
	} {
		options := prometheus.CounterOpts{Name: "cluster_" + counter.name + "_total", Help: counter.help}
		if counter.result != "" {
			options.ConstLabels = prometheus.Labels{"result": counter.result}
		}
		read := func() float64 { return float64(counter.read(n.cluster.Stats())) }
		err = errors.Join(err, n.telemetry.Registerer().Register(prometheus.NewCounterFunc(options, read)))
	}
	return err
}
