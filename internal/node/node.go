// Package node assembles a running gateway from a configuration, and takes it
// apart again. It may import every other package; only commands and tests
// import it.
package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/fastpath"
	"github.com/pagekiln/pagekiln/internal/certs"
	"github.com/pagekiln/pagekiln/internal/changes"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler/verify"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/history/problems"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/recache"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/render"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/shardnet"
	"github.com/pagekiln/pagekiln/store"
)

// Options say what to run.
type Options struct {
	Config  *config.Config
	Version string
	Console io.Writer // for the log; nil is standard error
	// NeedChrome makes a missing browser an error. Otherwise the node warns, and
	// gives crawlers the origin's plain pages.
	NeedChrome bool
}

// Node is a running gateway.
type Node struct {
	options Options
	config  atomic.Pointer[config.Config]
	log     *slog.Logger

	telemetry *telemetry.Recorder
	redis     *redisconn.Conn // nil: embedded index
	store     *store.Store
	origins   *origin.Client
	chrome    *render.Renderer  // nil without the render role, or without a browser
	renderer  fill.Renderer     // chrome, or the cluster's
	cluster   *shardnet.Cluster // nil on a single node
	peers     fill.Peers
	verifier  *verify.Verifier
	history   *history.History
	problems  *problems.Book
	changes   *changes.Tracker
	filler    *fill.Filler
	scheduler *recache.Scheduler
	certs     *certs.Set       // nil without the HTTPS listener
	public    *fastpath.Server // nil without the gateway role
	adminAddr string

	running atomic.Bool
	closers []func() // run in reverse order
	closed  sync.Once
}

// Start returns a node that is serving. If it fails, nothing is left running.
func Start(o Options) (*Node, error) {
	n := &Node{options: o}
	n.config.Store(o.Config)
	for _, step := range []func() error{
		n.openTelemetry,
		n.openStore,
		n.openOrigins,
		n.startChrome,
		n.joinCluster,
		n.openProblems,
		n.trackChanges,
		n.startFiller,
		n.startScheduler,
		n.startIndexNow,
		n.openHistory,
		n.startVerifier,
		n.openCertificates,
		n.startAdmin,
		n.listen,
		n.followCertificates,
		n.leaveClusterOnClose,
	} {
		if err := step(); err != nil {
			n.Close()
			return nil, err
		}
	}
	n.running.Store(true)
	if n.public != nil {
		n.public.Start()
	}
	n.log.Info("pagekiln is serving", "version", o.Version, "listen", n.Addr(), "hosts", len(o.Config.Hosts))
	return n, nil
}

// Config returns the configuration in force.
func (n *Node) Config() *config.Config { return n.config.Load() }

// Log returns the node's log.
func (n *Node) Log() *slog.Logger { return n.log }

// Addr returns the address of the public listener, or "" if there is none.
func (n *Node) Addr() string {
	if n.public == nil {
		return ""
	}
	return n.public.Addr()
}

// Close lets running requests finish, within server.drain_timeout, and stops.
func (n *Node) Close() {
	n.closed.Do(func() {
		n.running.Store(false)
		for _, stop := range slices.Backward(n.closers) {
			stop()
		}
	})
}

func (n *Node) onClose(stop func()) { n.closers = append(n.closers, stop) }

// ready gives the reason if the node should get no traffic. A failing Redis,
// Chrome or origin is none: the node has answers for those.
func (n *Node) ready() error {
	if !n.running.Load() {
		return errors.New("the node is starting or draining")
	}
	return nil
}

// Reload puts a configuration in force for the requests that start from now on.
// If it fails, the old one stays.
func (n *Node) Reload(next *config.Config) error {
	if err := n.telemetry.Reload(next); err != nil {
		return err
	}
	for _, host := range next.Hosts {
		if err := n.origins.ReloadRoots(host.OriginCAFile); err != nil {
			n.log.Warn("the origin's certificates could not be read; any that were read before stay in use", "host", host.ID, "error", err)
		}
	}
	n.applyVerification(next)
	n.config.Store(next)
	n.logNotices(next)
	if keys := n.options.Config.RestartKeys(next); len(keys) > 0 {
		n.log.Warn("these keys have changed, but need a restart to take effect", "keys", keys)
	}
	if n.public != nil {
		if err := n.public.ReloadCertificate(); err != nil {
			n.log.Warn("the old certificate stays in use", "error", err)
		}
	}
	n.log.Info("the configuration is reloaded", "hosts", len(next.Hosts))
	return nil
}

func (n *Node) logNotices(c *config.Config) {
	for _, notice := range c.Notices {
		n.log.Warn(notice)
	}
}

func (n *Node) openTelemetry() (err error) {
	if n.telemetry, err = telemetry.New(telemetry.Options{Config: n.Config(), Console: n.options.Console}); err != nil {
		return err
	}
	n.log = n.telemetry.Logger()
	n.onClose(func() { n.telemetry.Close() })
	n.logNotices(n.Config())
	return nil
}

func (n *Node) openStore() (err error) {
	c := n.Config()
	if c.Redis.Addr != "" {
		n.redis = redisconn.Open(c.Redis, n.log)
		n.onClose(func() { n.redis.Close() })
	}
	if n.store, err = store.Open(store.Options{Config: c, Redis: n.redis, Log: n.log}); err != nil {
		return err
	}
	n.onClose(func() { n.store.Close() })
	return nil
}

func (n *Node) openOrigins() error {
	n.origins = origin.New(n.Config().Server.OriginPoolSize)
	n.origins.Log = n.log
	n.onClose(n.origins.Close)
	return nil
}

func (n *Node) startChrome() error {
	c := n.Config()
	if !c.HasRole(config.RoleRender) {
		return nil
	}
	chrome, err := render.New(render.Options{
		Config: c, Log: n.log, Token: c.NodeID, Origins: n.origins, Generation: n.store.Generation, Panics: n.telemetry.Panics(),
	})
	if errors.Is(err, cdp.ErrNoChrome) && c.Chrome.Path == "" && !n.options.NeedChrome {
		n.log.Error("nothing will be rendered on this node", "error", err)
		return nil
	} else if err != nil {
		return fmt.Errorf("chrome: %w", err)
	}
	n.chrome, n.renderer = chrome, chrome
	n.onClose(chrome.Close)
	return nil
}

func (n *Node) startFiller() error {
	n.filler = fill.New(fill.Options{
		Config: n.Config, Store: n.store, Origins: n.origins, Changes: n.changes,
		Renderer: n.renderer, Peers: n.peers, Telemetry: n.telemetry, Audit: n.audit,
	})
	n.onClose(func() {
		n.filler.Stop()
		n.filler.Wait()
	})
	return nil
}

func (n *Node) openCertificates() (err error) {
	if c := n.Config(); c.HasRole(config.RoleGateway) && c.Server.TLS.Enabled {
		n.certs, err = certs.Open(certs.Options{Config: n.Config, Redis: n.redis, Log: n.log})
	}
	return err
}

// followCertificates comes after listen, so that an order runs only while its
// challenge can be answered.
func (n *Node) followCertificates() error {
	if n.certs != nil {
		n.certs.Start()
		n.onClose(n.certs.Close)
	}
	return nil
}

func (n *Node) listen() error {
	if !n.Config().HasRole(config.RoleGateway) {
		return nil
	}
	o := fastpath.Options{
		Config: n.Config, Store: n.store, Filler: n.filler, Telemetry: n.telemetry, Ready: n.ready, BotHit: n.scheduler.BotHit,
		Certificates: n.certs, Verifier: n.verifier, History: n.history,
	}
	if n.Config().Problems.Enabled {
		o.Pages = n.publishedPages
	}
	public, err := fastpath.Listen(o)
	if err != nil {
		return err
	}
	n.public = public
	n.onClose(func() {
		ctx, cancel := context.WithTimeout(context.Background(), n.options.Config.Server.DrainTimeout)
		defer cancel()
		defer time.AfterFunc(n.options.Config.Server.DrainStreams, n.origins.EndStreams).Stop()
		public.Drain(ctx)
		n.filler.Stop() // whatever outlasted the drain is waiting for a render or an origin
		public.Wait()
	})
	return nil
}
