package main

import (
	"bufio"
	"bytes"
	_ "embed" // for wrk's script
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

// The metrics that several suites share.
const (
	perCPUSecond = "requests/cpu-s"
	perSecond    = "requests/s"
)

const (
	connections = 64
	checked     = 50 // bodies compared after each round
)

//go:embed load.lua
var loadScript []byte

// load is a list of requests that wrk or h2load goes round.
type load struct {
	work       string
	paths      []string
	agents     []string // taken in turn; none means Googlebot
	headers    []string // further lines of each request
	compressed bool
	uncached   bool
	streams    int // requests at once on each connection, over TLS
}

func (l *load) distinct() []string { return slices.Compact(slices.Sorted(slices.Values(l.paths))) }

// saturate measures each server under the load, after one round to warm up.
func (r *run) saturate(l *load, servers []*server) error {
	for _, s := range servers {
		if _, err := s.verify(r.ctx, l.paths[0], l.compressed); err != nil {
			return err
		}
		if _, _, err := r.round(l, s); err != nil {
			return err
		}
	}
	return interleaveUntilClear(r, l.work, r.rounds, servers, func(s *server) error { return r.sample(l, s) })
}

func (r *run) sample(l *load, s *server) error {
	rate, efficiency, err := r.round(l, s)
	if err == nil {
		r.add(l.work, s.name, perCPUSecond, efficiency)
		r.add(l.work, s.name, perSecond, rate)
	}
	return err
}

// round runs the load once, and makes sure that it measured what it was meant to.
func (r *run) round(l *load, s *server) (rate, efficiency float64, err error) {
	asked := r.site.Pages.Load()
	generate := r.wrk
	if s.protocol != "" {
		generate = r.h2load
	}
	got, err := generate(l, s)
	if err != nil {
		return 0, 0, fmt.Errorf("%s, %s: %w", s.name, l.work, err)
	}
	smallest := 0
	for i := range min(checked, len(l.paths)) {
		a, err := s.verify(r.ctx, l.paths[rand.IntN(len(l.paths))], l.compressed)
		if err != nil {
			return 0, 0, err
		}
		if i == 0 || a.sent < smallest {
			smallest = a.sent
		}
	}
	switch missed := r.site.Pages.Load() - asked; {
	case got.errors > 0 || got.requests == 0 || got.cpu == 0:
		err = fmt.Errorf("%d errors in %d requests", got.errors, got.requests)
	case got.bytes/got.requests < int64(smallest):
		err = fmt.Errorf("answers of %d bytes on average, where a body alone has %d", got.bytes/got.requests, smallest)
	case missed > 0 && !l.uncached:
		err = fmt.Errorf("%d requests reached the origin", missed)
	default:
		return float64(got.requests) / got.took.Seconds(), float64(got.requests) / got.cpu.Seconds(), nil
	}
	return 0, 0, fmt.Errorf("%s, %s: %w", s.name, l.work, err)
}

type tally struct {
	requests, bytes, errors int64
	took, cpu               time.Duration
}

func (r *run) wrk(l *load, s *server) (t tally, err error) {
	script, list := filepath.Join(r.stack.Dir, "load.lua"), filepath.Join(r.stack.Dir, "requests")
	var lines bytes.Buffer
	for i, path := range l.paths {
		agent := stack.Googlebot
		if len(l.agents) > 0 {
			agent = l.agents[i%len(l.agents)]
		}
		lines.WriteString(s.prefix + path + "\t" + agent + "\n")
	}
	for file, content := range map[string][]byte{script: loadScript, list: lines.Bytes()} {
		if err := os.WriteFile(file, content, 0o600); err != nil {
			return t, err
		}
	}
	threads := len(r.machine.loadCPUs())
	args := []string{"-t", strconv.Itoa(threads), "-c", strconv.Itoa(connections * r.machine.ServerCores),
		"-d", strconv.Itoa(int(r.duration.Seconds()) + 60), "--timeout", "10", "-s", script, "-H", "Host: " + stack.Domain}
	for name := range s.header {
		args = append(args, "-H", name+": "+s.header.Get(name))
	}
	for _, line := range l.headers {
		args = append(args, "-H", line)
	}
	if l.compressed {
		args = append(args, "-H", "Accept-Encoding: gzip")
	}
	cmd := exec.CommandContext(r.ctx, "wrk", append(args, "http://"+s.addr, "--", list, strconv.Itoa(rand.IntN(len(l.paths))))...)
	cmd.Stderr = os.Stderr
	out, err := cmd.StdoutPipe()
	if err != nil {
		return t, err
	}
	pids := s.pids()
	before, err := cpuTime(pids)
	if err != nil {
		return t, err
	}
	if err := cmd.Start(); err != nil {
		return t, err
	}
	var microseconds int64
	for in, loaded := bufio.NewScanner(out), 0; in.Scan(); {
		if in.Text() == "loaded" {
			loaded++
			if loaded == threads {
				defer time.AfterFunc(r.duration, func() { _ = cmd.Process.Signal(os.Interrupt) }).Stop()
			}
		} else if figures, found := strings.CutPrefix(in.Text(), "result "); found {
			_, _ = fmt.Sscan(figures, &t.requests, &t.bytes, &microseconds, &t.errors)
		}
	}
	if err := cmd.Wait(); err != nil {
		return t, fmt.Errorf("wrk: %w", err)
	}
	after, err := cpuTime(pids)
	t.took, t.cpu = time.Duration(microseconds)*time.Microsecond, after-before
	return t, err
}

// zipfPaths draws requests for n pages whose popularity follows Zipf's law.
func zipfPaths(n, draws int, path func(int) string) []string {
	popularity := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 1, uint64(n-1))
	paths := make([]string, draws)
	for i := range paths {
		// Spread the popular pages over the set, rather than make them the first stored.
		paths[i] = path(int(popularity.Uint64() * 7919 % uint64(n)))
	}
	return paths
}
