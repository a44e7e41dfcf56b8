package main

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/stack"
)

func entryPath(i int) string { return fmt.Sprintf("/plain/512/%d", i) }

// entriesSuite sets a store beside one ten times its size: 100,000 and 1,000,000
// entries, or in the quick form a fiftieth of that.
func entriesSuite(r *run) error {
	for _, index := range r.indexes {
		if err := measureEntries(r, index, pick(r.options, 1_000_000, 20_000)); err != nil {
			return err
		}
	}
	return nil
}

func measureEntries(r *run, index string, many int) error {
	type trial struct {
		load   *load
		server *server
	}
	var trials []trial
	var large *server
	for _, set := range []struct {
		work    string
		entries int
	}{{"small store", many / 10}, {"large store", many}} {
		entrances, err := r.gateway(index, stack.Host(r.site.Addr).With(stack.Settings{"bypass.cache.ttl": "1d"}))
		if err != nil {
			return err
		}
		large = entrances[0]
		defer large.gateway.Stop()
		if err := r.fill(large, set.entries, entryPath, false); err != nil {
			return err
		}
		r.add(set.work, ours+" "+index, "entries", float64(set.entries))
		l := &load{work: set.work, paths: zipfPaths(set.entries, 200_000, entryPath)}
		for _, s := range entrances {
			trials = append(trials, trial{l, s})
		}
	}
	err := interleave(r, 2, trials, func(t trial) error {
		_, _, err := r.round(t.load, t.server)
		return err
	})
	if err == nil {
		err = interleave(r, r.rounds, trials, func(t trial) error { return r.sample(t.load, t.server) })
	}
	if err != nil {
		return err
	}
	return measureLargeStore(r, large, ours+" "+index, many)
}

func measureLargeStore(r *run, s *server, name string, entries int) error {
	const work = "large store"
	g := s.gateway
	cfg, err := config.Parse("--set", []byte(stack.Host(r.site.Addr).With(r.settings).String()))
	if err != nil {
		return err
	}
	own := ownMiB(g.PID)
	r.add(work, name, "MiB", own)
	r.add(work, name, "MiB over memory_limit", max(0, own-float64(cfg.Storage.MemoryLimit)/(1<<20)))
	if s.redis != nil {
		r.add(work, name, "Redis bytes/entry", ownMiB(s.redis.PID)*(1<<20)/float64(entries))
	}

	started := time.Now()
	if err := listPage(r, g); err != nil {
		return err
	}
	r.add(work, name, "listing ms", milliseconds(time.Since(started)))

	g.Stop()
	asked := r.site.Pages.Load()
	started = time.Now()
	if err := g.Resume(); err != nil {
		return err
	}
	defer g.Stop()
	if _, err := s.verify(r.ctx, entryPath(entries/2), false); err != nil {
		return err
	}
	if r.site.Pages.Load() != asked {
		return fmt.Errorf("%s lost its entries in a restart", name)
	}
	r.add(work, name, "start to first hit ms", milliseconds(time.Since(started)))

	started = time.Now()
	if _, err := g.Admin.InvalidateAll(r.ctx, admin.InvalidateAllRequest{Scope: admin.Scope{HostID: stack.HostID}}); err != nil {
		return err
	}
	r.add(work, name, "host purge ms", milliseconds(time.Since(started)))
	if _, err := s.verify(r.ctx, entryPath(entries/2), false); err != nil {
		return err
	}
	if r.site.Pages.Load() == asked {
		return fmt.Errorf("%s still serves a purged page", name)
	}
	return nil
}

func listPage(r *run, g *stack.Gateway) error {
	req, err := http.NewRequestWithContext(r.ctx, http.MethodGet, fmt.Sprintf("http://%s/internal/cache/urls?host_id=%d&limit=100", g.AdminAddr, stack.HostID), nil)
	if err != nil {
		return err
	}
	req.Header.Set(admin.KeyHeader, stack.AdminKey)
	res, err := client.Do(req)
	if err != nil {
		return err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err == nil && strings.Count(string(body), "/plain/") < 100 {
		err = fmt.Errorf("the listing holds fewer than 100 pages: %.200s", body)
	}
	return err
}
