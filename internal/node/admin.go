package node

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"syscall"
	"time"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/render"
)

// AdminAddr returns the address of the admin listener, or "" if there is none.
func (n *Node) AdminAddr() string { return n.adminAddr }

func (n *Node) startAdmin() error {
	c := n.Config()
	o := admin.Options{
		Config: n.Config, Key: n.adminKey(), Version: n.options.Version, Store: n.store, Scheduler: n.scheduler,
		Telemetry: n.telemetry, Ready: n.ready, Pool: n.pool, Members: n.members, Origin: n.filler.Origin,
		Patient: n.filler.PatientGroups, Endless: n.endless, Health: n.origins.Health, Certificates: n.certs,
		History: n.history, Problems: n.problems, Sources: n.verifier.Sources,
	}
	if n.renderer != nil {
		o.Render = n.renderer.Render
	}
	if n.redis != nil {
		o.RedisWarnings = n.redis.Warnings
	}
	if n.peers != nil {
		o.Pull = n.peers.Pull
	}
	api := admin.New(o)
	n.onClose(api.Close)

	var err error
	n.adminAddr, err = n.serveHTTP(c.Admin.Listen, api)
	switch {
	case errors.Is(err, syscall.EADDRINUSE) && c.Admin == config.Defaults().Admin:
		// No one asked for this port, and a second gateway on a machine should start.
		n.log.Error("this node has no admin API or dashboard: the default port is taken; set admin.listen", "error", err)
	case err != nil:
		return fmt.Errorf("admin.listen: %w", err)
	case c.Internal.AuthKey == "":
		n.log.Info("the dashboard and admin API are up", "url", "http://"+n.adminAddr, "key_file", admin.KeyFile(c))
	default:
		n.log.Info("the dashboard and admin API are up", "url", "http://"+n.adminAddr)
	}
	if c.Metrics.Enabled && c.Metrics.Listen != "" {
		if _, err := n.serveHTTP(c.Metrics.Listen, api.Metrics()); err != nil {
			return fmt.Errorf("metrics.listen: %w", err)
		}
	}
	return nil
}

// adminKey lets a node with a read-only disk serve pages, with its API locked.
func (n *Node) adminKey() string {
	key, err := admin.EnsureKey(n.Config())
	if err != nil {
		n.log.Error("the admin key cannot be kept, so the admin API is locked; set internal.auth_key", "error", err)
		return rand.Text()
	}
	return key
}

// serveHTTP runs a listener until the node closes, and returns its address.
func (n *Node) serveHTTP(addr string, handler http.Handler) (string, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return "", err
	}
	requests, cancel := context.WithCancel(context.Background())
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, IdleTimeout: 2 * time.Minute,
		MaxHeaderBytes: int(n.Config().Limits.RequestHeaders), ErrorLog: slog.NewLogLogger(n.log.Handler(), slog.LevelWarn),
		BaseContext: func(net.Listener) context.Context { return requests },
	}
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			n.log.Error("a listener has stopped", "addr", addr, "error", err)
		}
	}()
	n.onClose(func() {
		cancel() // ends profiles and sitemap readings; purges go on
		grace, stop := context.WithTimeout(context.Background(), 2*time.Second)
		defer stop()
		if server.Shutdown(grace) != nil {
			server.Close()
		}
		<-stopped
	})
	return listener.Addr().String(), nil
}

func (n *Node) pool() cdp.Stats {
	if n.chrome == nil {
		return cdp.Stats{}
	}
	return n.chrome.Stats()
}

func (n *Node) endless() []render.Endless {
	if n.chrome == nil {
		return nil
	}
	return n.chrome.Endless()
}
