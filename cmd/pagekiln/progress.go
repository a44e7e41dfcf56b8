package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/recache"
)

// progress follows one lane of some hosts until it is empty. Jobs that others
// add to that lane count too.
type progress struct {
	session
	hosts []int
	lane  recache.Lane
	out   *os.File
	total int

	printed time.Time
}

const (
	progressEvery = 200 * time.Millisecond
	// maxOutage lets the wait outlast a restart of the gateway.
	maxOutage = time.Minute
	barWidth  = 30
)

// await returns the jobs that have failed since the session began.
func (p *progress) await(ctx context.Context) ([]admin.QueuedJob, error) {
	if !slices.ContainsFunc(p.node.Members, func(m admin.Member) bool { return slices.Contains(m.Roles, config.RoleDaemon) }) {
		fmt.Fprintln(p.out, "No node that this one knows has the daemon role; the pages wait for one.")
	}
	for answered := time.Now(); ; time.Sleep(progressEvery) {
		left, paused, err := p.remaining(ctx)
		if errors.Is(err, admin.ErrUnreachable) && time.Since(answered) < maxOutage {
			continue
		} else if err != nil {
			return nil, fmt.Errorf("the pages stay queued, but: %w", err)
		}
		answered, p.total = time.Now(), max(p.total, left)
		p.draw(left, paused)
		if left == 0 {
			return p.failures(ctx)
		}
	}
}

func (p *progress) remaining(ctx context.Context) (left int, paused bool, err error) {
	for _, host := range p.hosts {
		q, err := p.Queue(ctx, host, recache.Running, "")
		if err != nil {
			return 0, false, err
		}
		// The counts are read before the items, so a job that moves between the
		// two is in the counts: as waiting, or as one running that is not listed.
		left, paused = left+q.Counts[p.lane]+q.Counts[recache.Running], q.Paused
		if p.lane == recache.Normal {
			left += q.Counts[recache.High]
		}
		others := 0
		for _, job := range q.Items {
			if job.Priority != p.lane && job.Priority != recache.High {
				others++
			}
		}
		left -= min(others, q.Counts[recache.Running])
	}
	return left, paused, nil
}

// draw keeps one line up to date on a terminal, and elsewhere adds one now and then.
func (p *progress) draw(left int, paused bool) {
	if p.total == 0 {
		return
	}
	line := progressBar(p.total-left, p.total)
	if paused {
		line += " (the scheduler is paused)"
	}
	switch {
	case isTerminal(p.out) && left > 0:
		fmt.Fprint(p.out, "\r\x1b[K", line)
	case isTerminal(p.out):
		fmt.Fprintln(p.out, "\r\x1b[K"+line)
	case left == 0 || time.Since(p.printed) > 5*time.Second:
		fmt.Fprintln(p.out, line)
		p.printed = time.Now()
	}
}

func progressBar(done, total int) string {
	filled := barWidth * done / max(total, 1)
	return fmt.Sprintf("[%s%s] %d/%d", strings.Repeat("#", filled), strings.Repeat("-", barWidth-filled), done, total)
}

func (p *progress) failures(ctx context.Context) ([]admin.QueuedJob, error) {
	failed := []admin.QueuedJob{}
	for _, host := range p.hosts {
		for cursor, more := "", true; more; more = cursor != "" {
			q, err := p.Queue(ctx, host, recache.Failed, cursor)
			if err != nil {
				return nil, err
			}
			failed = append(failed, slices.DeleteFunc(q.Items, func(j admin.QueuedJob) bool { return j.At.Before(p.node.Time) })...)
			cursor = q.Cursor
		}
	}
	return failed, nil
}

func isTerminal(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}
