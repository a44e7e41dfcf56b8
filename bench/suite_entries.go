package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"time"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

const largeStore = "large store"

func entryPath(i int) string { return fmt.Sprintf("/plain/512/%d", i) }

// entriesSuite sets a store beside one ten times its size: 100,000 and 1,000,000
// entries, or in the quick form a hundredth of that.
func entriesSuite(r *run) error {
	for _, index := range r.indexes {
		if err := measureEntries(r, index, pick(r.options, 1_000_000, 10_000)); err != nil {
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
	}{{"small store", many / 10}, {largeStore, many}} {
		entrances, err := r.gateway(index, stack.Host(r.site.Addr))
		if err != nil {
			return err
		}
		large = entrances[0]
		defer func(g *stack.Gateway) { g.Stop() }(large.gateway) // whichever process it is by then
		// The doors keep the origin's answers apart, so each stores its share.
		share := set.entries / len(entrances)
		for door, s := range entrances {
			path := func(i int) string { return entryPath(door*share + i) }
			if err := r.seed(s, share, path); err != nil {
				return err
			}
			trials = append(trials, trial{&load{work: set.work, paths: zipfPaths(share, 100_000, path)}, s})
		}
		r.add(set.work, ours+" "+index, "entries", float64(set.entries))
	}
	for _, t := range trials {
		if err := coldHits(r, t.server, t.load.work, "cpu µs, first hit", t.load.distinct()); err != nil {
			return err
		}
	}
	if err := interleaveUntilClear(r, largeStore, r.rounds, trials, func(t trial) error { return r.sample(t.load, t.server) }); err != nil {
		return err
	}
	// More than memory_limit holds, so that memory is weighed with the hot tier full.
	crawl := make([]string, many/4)
	for i := range crawl {
		crawl[i] = entryPath(i)
	}
	if err := coldHits(r, large, largeStore, "cpu µs, crawl", crawl); err != nil {
		return err
	}
	return measureLargeStore(r, large, ours+" "+index, many)
}

// coldHits asks once for each page. One that is not in memory costs a look into
// the index and the reading of a file.
func coldHits(r *run, s *server, work, metric string, paths []string) error {
	asked := r.site.Pages.Load()
	before, err := cpuTime(s.pids())
	if err != nil {
		return err
	}
	if err := r.fill(s, paths, false); err != nil {
		return err
	}
	if missed := r.site.Pages.Load() - asked; missed > 0 {
		return fmt.Errorf("%s, %s: %d requests reached the origin", s.name, work, missed)
	}
	after, err := cpuTime(s.pids())
	r.add(work, s.name, metric, float64((after-before).Microseconds())/float64(len(paths)))
	return err
}

func measureLargeStore(r *run, s *server, name string, entries int) error {
	const work = largeStore
	g := s.gateway
	cfg, err := g.Config()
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
	if _, err := s.verify(r.ctx, entryPath(entries/4), false); err != nil {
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
	if _, err := s.verify(r.ctx, entryPath(entries/4), false); err != nil {
		return err
	}
	if r.site.Pages.Load() == asked {
		return fmt.Errorf("%s still serves a purged page", name)
	}
	return nil
}

func listPage(r *run, g *stack.Gateway) error {
	body, err := askAdmin[json.RawMessage](r.ctx, g, fmt.Sprintf("/internal/cache/urls?host_id=%d&limit=100", stack.HostID))
	if err == nil && bytes.Count(body, []byte("/plain/")) < 100 {
		err = fmt.Errorf("the listing holds fewer than 100 pages: %.200s", body)
	}
	return err
}
