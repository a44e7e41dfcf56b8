package main

import (
	"fmt"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

// latencySuite sends hits at half of nginx's peak rate, whatever the answers do.
func latencySuite(r *run) error {
	servers, err := r.startServers(r.site.Addr, "nginx")
	if err != nil {
		return err
	}
	l := hotPage("4KiB", "4KiB")
	for _, s := range servers {
		if _, err := s.verify(r.ctx, l.paths[0], false); err != nil {
			return err
		}
	}
	var peaks []float64
	for range r.rounds {
		peak, _, err := r.round(l, servers[0])
		if err != nil {
			return err
		}
		peaks = append(peaks, peak)
	}
	rate := quantile(peaks, 0.5) / 2
	r.add(l.work, "offered", perSecond, rate)
	// One stall of the machine decides a round's p99, so this takes more rounds than a mean does.
	return interleaveUntilClear(r, l.work, 3*r.rounds, servers, func(s *server) error {
		latencies, err := paced(s, []exchange{s.exchange(l.paths[0], stack.Googlebot)}, rate, r.duration)
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		r.add(l.work, s.name, "p50 ms", quantile(latencies, 0.5))
		r.add(l.work, s.name, "p99 ms", quantile(latencies, 0.99))
		return nil
	})
}
