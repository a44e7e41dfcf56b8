package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

// run is one suite at work.
type run struct {
	*options
	ctx     context.Context
	suite   string
	machine *Machine
	stack   *stack.Stack
	site    *stack.Site
	results *Results
	gates   []Target
}

// measure runs the chosen suites. One that breaks is recorded, and the rest still run.
func (o *options) measure(ctx context.Context, targets []Target) (*Results, error) {
	m, err := describeMachine(o.cores, o.binary)
	if err != nil {
		return nil, err
	}
	results := &Results{Started: time.Now().UTC(), Command: os.Args[1:], Quick: o.quick, Machine: m, Suites: o.suites, Broken: map[string]string{}}
	for _, s := range suites {
		if !slices.Contains(o.suites, s.name) {
			continue
		}
		started := time.Now()
		fmt.Fprintf(os.Stderr, "%s... ", s.name)
		r := &run{options: o, ctx: ctx, suite: s.name, machine: m, results: results, gates: targets}
		err := r.perform(s)
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if err != nil {
			results.Broken[s.name] = err.Error()
			fmt.Fprintf(os.Stderr, "%v; ", err)
		}
		fmt.Fprintln(os.Stderr, time.Since(started).Round(time.Second))
	}
	return results, nil
}

func (r *run) perform(s suite) (err error) {
	if r.stack, err = stack.New(r.ctx); err != nil {
		return err
	}
	defer r.stack.Close()
	if r.site, err = stack.StartSite(); err != nil {
		return err
	}
	defer r.site.Close()
	load := r.machine.cpus
	if s.pinned {
		r.stack.CPUs, load = cpuList(r.machine.serverCPUs()), r.machine.loadCPUs()
	}
	if err := pinSelf(load); err != nil {
		return err
	}
	return s.run(r)
}

// add records one sample of a figure.
func (r *run) add(work, server, metric string, value float64) {
	r.results.add(Key{Suite: r.suite, Work: work, Server: server, Metric: metric}, value)
}

// interleave visits each item once a round, starting with another each time, so
// that drift in the machine falls on all alike.
func interleave[T any](r *run, rounds int, items []T, visit func(T) error) error {
	for round := range rounds {
		for i := range items {
			if err := r.ctx.Err(); err != nil {
				return err
			}
			if err := visit(items[(i+round)%len(items)]); err != nil {
				return err
			}
		}
	}
	return nil
}

// interleaveUntilClear interleaves so many rounds. In the full form it takes as many again,
// twice at most, while a target of the work is a close call.
func interleaveUntilClear[T any](r *run, work string, rounds int, items []T, visit func(T) error) error {
	for range pick(r.options, 3, 1) {
		if err := interleave(r, rounds, items, visit); err != nil || !r.results.closeCall(r.gates, r.suite, work) {
			return err
		}
	}
	return nil
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }
