package main

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit/stack"
	"github.com/pagekiln/pagekiln/store"
)

// seed stores pages 0 to n-1 for one door of a gateway, several times sooner
// than asking for them would. The gateway stores the first itself and is stopped;
// the rest are written to its store after that one's pattern. A round in which
// the gateway did not find them would reach the origin, and break the suite.
func (r *run) seed(s *server, n int, path func(int) string) error {
	if _, err := s.verify(r.ctx, path(0), false); err != nil {
		return err
	}
	s.gateway.Stop()
	started := time.Now()
	if err := r.unpinned(func() error { return r.writeStore(s.gateway, n, path) }); err != nil {
		return fmt.Errorf("seeding %s: %w", s.name, err)
	}
	fmt.Fprintf(os.Stderr, "%d pages stored in %s... ", n, time.Since(started).Round(100*time.Millisecond))
	return s.gateway.Resume()
}

func (r *run) writeStore(g *stack.Gateway, n int, path func(int) string) (err error) {
	cfg, err := g.Config()
	if err != nil {
		return err
	}
	o := store.Options{Config: cfg, Log: slog.New(slog.DiscardHandler)}
	if cfg.Redis.Addr != "" {
		o.Redis = redisconn.Open(cfg.Redis, o.Log)
		defer o.Redis.Close()
	}
	pages, err := store.Open(o)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, pages.Close()) }()

	name := func(i int) (page.Key, string) {
		url := "http://" + stack.Domain + path(i)
		return page.Key{Host: stack.HostID, Hash: xxhash.Sum64String(url)}, url
	}
	key, url := name(0)
	first := pages.Lookup(r.ctx, key, url)
	if first == nil {
		return fmt.Errorf("the gateway did not store %s", url)
	}
	return each(r.ctx, n-1, 32, func(i int) error {
		e, body := first.Variants[0].Entry, stack.PageAt(path(i+1))
		e.Key, e.URL = name(i + 1)
		e.ETag, e.Header = "", slices.Clone(e.Header)
		policy.Seal(&e, body)
		_, err := pages.Put(r.ctx, pages.Begin(), &e, body)
		return err
	})
}

// fill has a server cache the given pages, by asking for them.
func (r *run) fill(s *server, paths []string, compressed bool) error {
	return r.unpinned(func() error {
		return each(r.ctx, len(paths), 32, func(i int) error {
			_, err := s.verify(r.ctx, paths[i], compressed)
			return err
		})
	})
}

// unpinned lets work that is not measured use every core.
func (r *run) unpinned(work func() error) error {
	if err := pinSelf(r.machine.cpus); err != nil {
		return err
	}
	return cmp.Or(work(), pinSelf(r.machine.loadCPUs()))
}
