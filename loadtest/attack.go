package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync"
	"time"

	vegeta "github.com/tsenart/vegeta/v12/lib"
	"golang.org/x/sync/errgroup"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

const (
	maxWorkers = 4096 // past this, requests wait their turn, and the wait counts as latency
	keptOfBody = 512  // enough to find a page's mark
	// judgedMark ends the URLs of thresholds.agent, since a result keeps nothing else of its request. It is not sent.
	judgedMark = "#judged"
)

// attack runs the scenario. An interrupt ends it early, with a report of what was sent.
func attack(ctx context.Context, s *Scenario, sys *system, progress io.Writer) (*Report, error) {
	client := &http.Client{
		Transport: sys, Timeout: s.Timeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	draw := newRequests(s)
	if s.Warm {
		fmt.Fprintf(progress, "warming %d URLs\n", s.count())
		if err := warm(ctx, client, sys, draw); err != nil {
			return nil, fmt.Errorf("warming the cache: %w", err)
		}
	}
	r := newReport(s)
	var askedBefore int64
	if sys.origin != nil {
		askedBefore = sys.origin.Pages.Load()
	}

	received := &meter{next: sys}
	client.Transport = received
	plan, start := newSchedule(s.Phases), make(chan time.Time, 1)
	attacker := vegeta.NewAttacker(vegeta.Client(client), vegeta.MaxWorkers(maxWorkers), vegeta.MaxBody(keptOfBody))
	results := attacker.Attack(func(t *vegeta.Target) error {
		var agent string
		*t, agent = draw.next()
		t.URL = sys.site.String() + t.URL
		if agent == s.Thresholds.Agent {
			t.URL += judgedMark
		}
		return nil
	}, pacer{plan, start}, 0, s.name)
	defer context.AfterFunc(ctx, func() { attacker.Stop() })()
	began := <-start
	finishEvents := startEvents(ctx, s, sys, began)

	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for results != nil {
		select {
		case <-tick.C:
			r.progress(progress, time.Since(began), plan.length)
		case result, more := <-results:
			if !more {
				results = nil
				continue
			}
			plan.backdate(result, began)
			if sys.origin != nil && s.targets == nil && result.Error == "" && !isRightPage(result) {
				result.Error = "the wrong page, or one that is not rendered"
			}
			r.add(result)
		}
	}
	r.Metrics.BytesIn.Total = received.bytes.Load()
	r.Events, r.EventErrors = finishEvents()
	r.Interrupted = ctx.Err() != nil
	if sys.origin != nil {
		r.OriginRequests = new(int(sys.origin.Pages.Load() - askedBefore))
	}
	return r, nil
}

// isRightPage checks an answer about the stack's own site.
func isRightPage(r *vegeta.Result) bool {
	u, err := url.Parse(r.URL)
	if err != nil {
		return false
	}
	// A person gets an app's empty shell. A crawler that gets one shows in the hit ratio.
	shell := bytes.Contains(r.Body, []byte("<h1></h1>")) && r.Headers.Get("X-Render-Source") == "bypass"
	return shell || bytes.Contains(r.Body, []byte(stack.Mark(u.Path)))
}

// warm asks for every URL as every agent, so that each dimension is filled.
func warm(ctx context.Context, client *http.Client, sys *system, draw *requests) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(8)
	agents := draw.agents()
	for i := 0; i < draw.count()*len(agents) && ctx.Err() == nil; i++ {
		group.Go(func() error {
			t := draw.at(i%draw.count(), agents[i/draw.count()])
			t.URL = sys.site.String() + t.URL
			if t.Method != http.MethodGet {
				return nil
			}
			req, err := t.Request()
			if err != nil {
				return err
			}
			res, err := client.Do(req.WithContext(ctx))
			if err != nil {
				return err
			}
			defer res.Body.Close()
			if res.StatusCode >= http.StatusBadRequest {
				reason, _ := io.ReadAll(io.LimitReader(res.Body, 200))
				return fmt.Errorf("%s answers %s %q (to use your own URLs, give --targets FILE)", t.URL, res.Status, reason)
			}
			_, err = io.Copy(io.Discard, res.Body)
			return err
		})
	}
	return group.Wait()
}

// startEvents carries the events out on time. The function that it returns waits
// for those due once, stops the repeating ones, and reports.
func startEvents(ctx context.Context, s *Scenario, sys *system, began time.Time) func() (done map[string]int, errors []string) {
	var (
		running  sync.WaitGroup
		mu       sync.Mutex
		done     = map[string]int{}
		failures []string
	)
	over := make(chan struct{})
	draw := newRequests(s)
	perform := func(e Event) bool {
		err := sys.perform(ctx, e.Do, draw)
		mu.Lock()
		defer mu.Unlock()
		if err != nil {
			failures = append(failures, fmt.Sprintf("%s: %v", e.Do, err))
			return false
		}
		done[e.Do]++
		return true
	}
	for _, e := range s.Events {
		running.Go(func() {
			select {
			case <-time.After(time.Until(began.Add(e.At))):
			case <-ctx.Done():
				return
			}
			for at := e.At + e.Every; perform(e) && e.Every > 0; at += e.Every {
				select {
				case <-over:
					return
				default:
				}
				select {
				case <-time.After(time.Until(began.Add(at))):
				case <-over:
					return
				}
			}
		})
	}
	return func() (map[string]int, []string) {
		close(over)
		running.Wait()
		return done, failures
	}
}
