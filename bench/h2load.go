package main

import (
	"context"
	"fmt"
	"os/exec"
	"regexp"
	"strconv"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

// h2load is to a server over TLS what wrk is to a plain one. It asks for the load's first page, as Googlebot.
func (r *run) h2load(l *load, s *server) (tally, error) {
	clients := connections * r.machine.ServerCores
	if l.streams > 1 {
		clients /= 4
	}
	args := []string{"-t", strconv.Itoa(min(clients, len(r.machine.loadCPUs()))), "-c", strconv.Itoa(clients), "-m", strconv.Itoa(l.streams),
		"-D", fmt.Sprint(r.duration.Milliseconds(), "ms"), "--tls13-ciphers", cipherSuite, "--connect-to", s.addr, "-H", "User-Agent: " + stack.Googlebot}
	if s.protocol == http1 {
		args = append(args, "--h1")
	}
	for name := range s.header {
		args = append(args, "-H", name+": "+s.header.Get(name))
	}
	ctx, cancel := context.WithTimeout(r.ctx, r.duration+time.Minute)
	defer cancel()
	pids := s.pids()
	before, err := cpuTime(pids)
	if err != nil {
		return tally{}, err
	}
	out, err := exec.CommandContext(ctx, "h2load", append(args, "https://"+stack.Domain+s.prefix+l.paths[0])...).CombinedOutput()
	if err != nil {
		return tally{}, fmt.Errorf("h2load: %w: %s", err, out)
	}
	after, err := cpuTime(pids)
	if err != nil {
		return tally{}, err
	}
	t, err := readH2load(string(out), s.protocol, int64(len(stack.PageAt(l.paths[0]))), int64(clients*l.streams))
	t.took, t.cpu = r.duration, after-before
	return t, err
}

var (
	h2loadAgreed = regexp.MustCompile(`(?ms)^Cipher: (\S+).*^Application protocol: (\S+)`)
	h2loadCounts = regexp.MustCompile(`(?m)^requests: \d+ total, (\d+) started, (\d+) done, (\d+) succeeded, .*
status codes: \d+ 2xx, (\d+) 3xx, .*
traffic: .* \((\d+)\) data$`)
)

// readH2load returns the counts in h2load's report. It refuses a round that was not
// of the protocol, with bodies of size bytes and with atOnce requests always in flight.
func readH2load(report, protocol string, size, atOnce int64) (tally, error) {
	agreed, counts := h2loadAgreed.FindStringSubmatch(report), h2loadCounts.FindStringSubmatch(report)
	if agreed == nil || counts == nil {
		return tally{}, fmt.Errorf("h2load reports no protocol or no counts:\n%s", report)
	}
	if err := checkAgreed(protocol, agreed[2], agreed[1]); err != nil {
		return tally{}, err
	}
	var started, done, succeeded, redirects, bodyBytes int64
	for i, count := range []*int64{&started, &done, &succeeded, &redirects, &bodyBytes} {
		*count, _ = strconv.ParseInt(counts[i+1], 10, 64)
	}
	switch failed := done - succeeded + redirects; { // to h2load, a redirect is a success
	case failed > 0:
		return tally{}, fmt.Errorf("%d of %d requests failed", failed, done)
	case started-done != atOnce: // h2load does not count a lost connection as a failure
		return tally{}, fmt.Errorf("%d requests were in flight at the end, not %d: connections were lost", started-done, atOnce)
	case bodyBytes < done*size || bodyBytes > started*size: // those in flight may have come in part
		return tally{}, fmt.Errorf("%d bytes in %d bodies that should have %d each", bodyBytes, done, size)
	}
	return tally{requests: done, bytes: bodyBytes}, nil
}
