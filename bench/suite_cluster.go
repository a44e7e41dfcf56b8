package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

const clusterPage = 32 << 10

// clusterSuite runs three nodes on the server's cores.
func clusterSuite(r *run) error {
	const cached = `action: bypass, bypass: {cache: {enabled: true}}`
	settings := stack.Host(r.site.Addr,
		`{match: "/plain/*/pull-*", `+cached+`, cache_sharding: {distribution_strategy: primary_only, replicate_on_pull: false}}`,
		`{match: "/plain/*/push-*", `+cached+`, cache_sharding: {replication_factor: 3}}`)
	nodes, redis, err := r.stack.Cluster(r.binary, 3, settings.With(r.settings))
	if err != nil {
		return err
	}
	single, err := r.gateway("embedded", settings)
	if err != nil {
		return err
	}
	single[0].name = "single node"
	first, second := r.throughDoors("cluster", nodes[0], redis)[0], r.throughDoors("cluster", nodes[1], redis)[0]
	if err := r.saturate(hotPage("local hit", "4KiB"), []*server{single[0], first}); err != nil {
		return err
	}
	for round := range r.rounds {
		if err := measurePulls(r, first, second, round); err != nil {
			return err
		}
		if err := measurePushes(r, first, second, round); err != nil {
			return err
		}
	}
	return nil
}

func fromPeer(a answer) bool { return strings.Contains(a.header.Get("Cache-Status"), "peer") }

func measurePulls(r *run, holder, asker *server, round int) error {
	var latencies []float64
	for i := range pick(r.options, 200, 100) {
		path := fmt.Sprintf("/plain/%d/pull-%d-%d", clusterPage, round, i)
		if _, err := holder.verify(r.ctx, path, false); err != nil {
			return err
		}
		a, err := asker.verify(r.ctx, path, false)
		if err != nil {
			return err
		}
		if !fromPeer(a) {
			return fmt.Errorf("%s was not pulled: Cache-Status is %q", path, a.header.Get("Cache-Status"))
		}
		latencies = append(latencies, milliseconds(a.took))
	}
	r.add("pull 32KiB", asker.name, "p50 ms", quantile(latencies, 0.5))
	r.add("pull 32KiB", asker.name, "p99 ms", quantile(latencies, 0.99))
	return nil
}

// measurePushes times whole fills, each of which ends with a push to both peers.
func measurePushes(r *run, filler, replica *server, round int) error {
	pages := pick(r.options, 500, 200)
	path := func(i int) string { return fmt.Sprintf("/plain/%d/push-%d-%d", clusterPage, round, i) }
	started := time.Now()
	err := each(r.ctx, pages, 16, func(i int) error {
		_, err := filler.verify(r.ctx, path(i), false)
		return err
	})
	if err != nil {
		return err
	}
	rate := float64(2*pages) / time.Since(started).Seconds()
	asked := r.site.Pages.Load()
	for i := range pages {
		a, err := replica.verify(r.ctx, path(i), false)
		if err != nil {
			return err
		}
		if fromPeer(a) || r.site.Pages.Load() != asked {
			return fmt.Errorf("%s was not pushed: Cache-Status is %q", path(i), a.header.Get("Cache-Status"))
		}
	}
	r.add("push 32KiB", filler.name, "copies/s", rate)
	r.add("push 32KiB", filler.name, "MiB/s", rate*clusterPage/(1<<20))
	return nil
}
