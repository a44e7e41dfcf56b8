package shardnet

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
)

var errNoRenderNode = errors.New("no node with the render role is up")

// Chrome is this node's own pool of browsers.
type Chrome struct {
	// Render is nil on a node that renders nothing.
	Render func(ctx context.Context, cfg *config.Config, job page.Job) (*page.Snapshot, error)
	Tabs   int
	// ErrBusy and ErrTooLarge are the errors of Render that keep their identity
	// on the way between nodes. Every node sets them.
	ErrBusy, ErrTooLarge error
}

// renders shares the Chrome pools of all nodes: it chooses a node for each of
// this node's renders, and runs those that other nodes send here.
type renders struct {
	config  func() *config.Config
	chrome  Chrome
	members *membership
	client  *client
	counts  *counts

	choosing sync.Mutex   // makes choosing a node and counting the job against it one step
	running  atomic.Int64 // jobs in this node's Chrome, for any node
}

func (r *renders) render(ctx context.Context, cfg *config.Config, job page.Job) (*page.Snapshot, error) {
	var tried []*peer // nil stands for this node
	lastErr := errNoRenderNode
	refused := false // by a node that may be of the first release
	for ctx.Err() == nil {
		p, found := r.chooseNode(tried)
		if !found && refused && jobKind(job) == kindOpinionJob {
			job.Patient, job.Visible = false, false
			return r.render(ctx, cfg, job)
		}
		if !found {
			return nil, lastErr
		}
		tried = append(tried, p)
		var snapshot *page.Snapshot
		var err error
		final := true
		if p == nil {
			snapshot, err = r.renderHere(ctx, cfg, job)
		} else {
			snapshot, final, err = r.renderOn(ctx, p, cfg, job)
		}
		busy := errors.Is(err, r.chrome.ErrBusy)
		if err == nil || final && !busy {
			return snapshot, err
		}
		refused = refused || statusOf(err) == http.StatusBadRequest
		// If any node was busy, that is the error to return: the job is worth trying again.
		if busy || !errors.Is(lastErr, r.chrome.ErrBusy) {
			lastErr = err
		}
	}
	return nil, ctx.Err()
}

// chooseNode picks a node, nil for this one, and counts the job against it
// at once. Otherwise all the jobs of a burst would see the same loads, and
// would go to the same node.
func (r *renders) chooseNode(tried []*peer) (best *peer, found bool) {
	r.choosing.Lock()
	defer r.choosing.Unlock()
	var least float64
	if r.members.self.Tabs > 0 && !slices.Contains(tried, nil) {
		found, least = true, float64(r.running.Load())/float64(r.members.self.Tabs)
	}
	peers := r.members.roster.peers()
	for _, i := range rand.Perm(len(peers)) {
		p := peers[i]
		if p.Tabs == 0 || !p.isUp() || slices.Contains(tried, p) {
			continue
		}
		if load := float64(p.load()) / float64(p.Tabs); !found || load < least {
			best, found, least = p, true, load
		}
	}
	if best != nil {
		best.ourRenders.Add(1)
	} else if found {
		r.running.Add(1)
	}
	return best, found
}

// renderHere runs a job that has been counted in r.running.
func (r *renders) renderHere(ctx context.Context, cfg *config.Config, job page.Job) (*page.Snapshot, error) {
	defer r.running.Add(-1)
	return r.chrome.Render(ctx, cfg, job)
}

// renderOn runs a job that has been counted in p.ourRenders. An error is final if
// another node would fare no better.
func (r *renders) renderOn(ctx context.Context, p *peer, cfg *config.Config, job page.Job) (_ *page.Snapshot, final bool, _ error) {
	defer p.ourRenders.Add(-1)
	answer, err := r.client.call(ctx, p, jobFrame(job), cfg.Server.Timeout)
	switch status := statusOf(err); {
	case status == statusBusy:
		return nil, false, fmt.Errorf("%s: %w", p.ID, r.chrome.ErrBusy)
	case status == statusTooLarge:
		return nil, true, fmt.Errorf("%s: %w", p.ID, r.chrome.ErrTooLarge)
	case err != nil:
		return nil, status == statusFailed, err
	}
	r.counts.remoteRenders.Add(1)
	snapshot, err := parseSnapshot(answer)
	return snapshot, false, err
}

// answerJob renders only what this node's own configuration allows.
func (r *renders) answerJob(ctx context.Context, f frame) (frame, error) {
	job, err := parseJob(f)
	if err != nil {
		return frame{}, err
	}
	cfg := r.config()
	host := cfg.HostByID(job.Host)
	if host == nil || host.DimensionByID(job.Dim) == nil {
		return frame{}, fmt.Errorf("this node has no host %d with a dimension %d", job.Host, job.Dim)
	}
	if _, _, err := host.Resolve(job.URL); err != nil {
		return frame{}, err
	}
	if r.members.self.Tabs == 0 || r.members.left.Load() {
		return frame{}, &failure{http.StatusServiceUnavailable, "this node takes no renders"}
	}
	r.running.Add(1)
	snapshot, err := r.renderHere(ctx, cfg, job)
	switch {
	case err == nil:
		return snapshotFrame(snapshot), nil
	case errors.Is(err, r.chrome.ErrBusy):
		return frame{}, &failure{statusBusy, err.Error()}
	case errors.Is(err, r.chrome.ErrTooLarge):
		return frame{}, &failure{statusTooLarge, err.Error()}
	}
	return frame{}, &failure{statusFailed, err.Error()}
}
