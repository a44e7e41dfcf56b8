package shardnet

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/faultnet"
)

// withPool scripts a node's renders, which is all that choosing among nodes
// needs. process_test.go renders remotely with Chrome.
func withPool(tabs int, render func(ctx context.Context, node string, job page.Job) (*page.Snapshot, error)) setting {
	return func(_ *config.Config, chrome *Chrome) {
		chrome.Tabs = tabs
		chrome.Render = func(ctx context.Context, c *config.Config, job page.Job) (*page.Snapshot, error) {
			return render(ctx, c.NodeID, job)
		}
	}
}

func (n *testNode) render(path string) (*page.Snapshot, error) {
	return n.Render(n.t.Context(), n.cfg, page.Job{Host: 1, Dim: 1, URL: "https://example.com" + path})
}

func TestRendersGoToTheLeastLoadedPool(t *testing.T) {
	t.Parallel()
	started, finish := make(chan string), make(chan struct{})
	block := func(_ context.Context, node string, _ page.Job) (*page.Snapshot, error) {
		started <- node
		<-finish
		return &page.Snapshot{Status: 200}, nil
	}
	redis, nodes := startNodes(t, 1, withPool(1, block))
	startNode(t, redis.Addr, "b", withPool(2, block))
	startNode(t, redis.Addr, "c", withPool(40, block))
	nodes[0].awaitMembers("abc")

	var renders sync.WaitGroup
	got := map[string]int{}
	for i := range 12 {
		renders.Go(func() {
			if _, err := nodes[0].render("/"); err != nil {
				t.Error(err)
			}
		})
		got[<-started]++
		if i == 0 && got["a"] != 1 {
			t.Error("an idle node sent its render away")
		}
	}
	close(finish)
	renders.Wait()
	if want := map[string]int{"a": 1, "b": 1, "c": 10}; !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestRemoteRendersKeepTheirResultsAndErrors(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	attempts := map[string]int{}
	pool := withPool(1, func(_ context.Context, node string, job page.Job) (*page.Snapshot, error) {
		path := strings.TrimPrefix(job.URL, "https://example.com")
		mu.Lock()
		defer mu.Unlock()
		attempts[path]++
		switch {
		case path == "/busy", path == "/first-is-busy" && attempts[path] == 1:
			return nil, errBusy
		case path == "/large":
			return nil, errTooLarge
		case path == "/broken":
			return nil, errors.New("the page crashed")
		}
		return sampleSnapshot, nil
	})
	redis, nodes := startNodes(t, 1)
	a := nodes[0]
	if _, err := a.render("/"); !errors.Is(err, errNoRenderNode) {
		t.Errorf("without a pool: %v", err)
	}
	startNode(t, redis.Addr, "b", pool)
	startNode(t, redis.Addr, "c", pool)
	a.awaitMembers("abc")

	if got, err := a.render("/first-is-busy"); !reflect.DeepEqual(got, sampleSnapshot) {
		t.Errorf("got %+v, %v", got, err)
	}
	_, busy := a.render("/busy")
	_, large := a.render("/large")
	_, broken := a.render("/broken")
	_, foreign := a.render(".other.example/")
	if !errors.Is(busy, errBusy) || !errors.Is(large, errTooLarge) || broken == nil || !strings.Contains(broken.Error(), "the page crashed") || foreign == nil {
		t.Errorf("got %v; %v; %v; %v", busy, large, broken, foreign)
	}
	mu.Lock()
	defer mu.Unlock()
	if want := map[string]int{"/first-is-busy": 2, "/busy": 2, "/large": 1, "/broken": 1}; !maps.Equal(attempts, want) {
		t.Errorf("attempts: %v, want %v", attempts, want)
	}
}

func TestARenderMovesOnWhenItsNodeFallsSilent(t *testing.T) {
	t.Parallel()
	started := make(chan struct{})
	redis, nodes := startNodes(t, 1)
	b := startNode(t, redis.Addr, "b", withPool(1, func(ctx context.Context, _ string, _ page.Job) (*page.Snapshot, error) {
		close(started)
		<-ctx.Done()
		return nil, ctx.Err()
	}))
	nodes[0].awaitMembers("ab")
	result := make(chan error)
	go func() { _, err := nodes[0].render("/"); result <- err }()
	<-started
	startNode(t, redis.Addr, "c", withPool(1, func(context.Context, string, page.Job) (*page.Snapshot, error) { return sampleSnapshot, nil }))
	b.link.Set(faultnet.Silent)
	testkit.Must(t, <-result)
	b.link.Set(faultnet.Reset)
}

func TestASecondOpinionCrossesNodes(t *testing.T) {
	t.Parallel()
	redis, nodes := startNodes(t, 1)
	startNode(t, redis.Addr, "b", withPool(1, func(_ context.Context, _ string, job page.Job) (*page.Snapshot, error) {
		return &page.Snapshot{Status: 200, Visible: fmt.Sprint(job.Patient, job.Visible)}, nil
	}))
	a := nodes[0]
	a.awaitMembers("ab")
	for _, job := range []page.Job{{Patient: true}, {Visible: true}, {Patient: true, Visible: true}} {
		job.Host, job.Dim, job.URL = 1, 1, "https://example.com/"
		if got, err := a.Render(t.Context(), a.cfg, job); err != nil || got.Visible != fmt.Sprint(job.Patient, job.Visible) {
			t.Errorf("%+v gave %+v, %v", job, got, err)
		}
	}
}

func TestAJobKeepsItsCrawlerAcrossNodes(t *testing.T) {
	t.Parallel()
	redis, nodes := startNodes(t, 1)
	startNode(t, redis.Addr, "b", withPool(1, func(_ context.Context, _ string, job page.Job) (*page.Snapshot, error) {
		return &page.Snapshot{Status: 200, Body: []byte(job.Crawler)}, nil
	}))
	a := nodes[0]
	a.awaitMembers("ab")
	got, err := a.Render(t.Context(), a.cfg, page.Job{Host: 1, Dim: 1, URL: "https://example.com/", Crawler: "Google Ads"})
	if err != nil || string(got.Body) != "Google Ads" {
		t.Errorf("got %+v, %v", got, err)
	}
}
