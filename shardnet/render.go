package shardnet

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"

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

// Render runs a job on the node whose pool is least loaded, this one first
// among equals. A node that is busy or cannot be reached gives way to the next;
// a render that fails is not tried again.
//
// A node of the first release refuses a job that is Patient or Visible. If no
// other takes it, it is run without those, which the snapshot then shows.
func (c *Cluster) Render(ctx context.Context, cfg *config.Config, job page.Job) (*page.Snapshot, error) {
	var tried []*peer
	failures := errNoRenderNode
	refused := false
	for ctx.Err() == nil {
		p, found := c.claimRenderer(tried)
		if !found && refused && jobKind(job) == kindOpinionJob {
			job.Patient, job.Visible = false, false
			return c.Render(ctx, cfg, job)
		}
		if !found {
			return nil, failures
		}
		tried = append(tried, p)
		var snapshot *page.Snapshot
		var err error
		final := true
		if p == nil {
			snapshot, err = c.renderHere(ctx, cfg, job)
		} else {
			snapshot, final, err = c.renderOn(ctx, p, cfg, job)
		}
		busy := errors.Is(err, c.o.Chrome.ErrBusy)
		if err == nil || final && !busy {
			return snapshot, err
		}
		refused = refused || statusOf(err) == http.StatusBadRequest
		if busy || !errors.Is(failures, c.o.Chrome.ErrBusy) {
			failures = err
		}
	}
	return nil, ctx.Err()
}

// claimRenderer picks a node, nil for this one, and counts the job against it
// at once, so that a burst spreads out.
func (c *Cluster) claimRenderer(tried []*peer) (best *peer, found bool) {
	c.choosing.Lock()
	defer c.choosing.Unlock()
	var least float64
	if c.self.Tabs > 0 && !slices.Contains(tried, nil) {
		found, least = true, float64(c.rendering.Load())/float64(c.self.Tabs)
	}
	peers := c.roster.peers()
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
		best.sent.Add(1)
	} else if found {
		c.rendering.Add(1)
	}
	return best, found
}

// renderHere runs a job that has been counted in c.rendering.
func (c *Cluster) renderHere(ctx context.Context, cfg *config.Config, job page.Job) (*page.Snapshot, error) {
	defer c.rendering.Add(-1)
	return c.o.Chrome.Render(ctx, cfg, job)
}

// renderOn runs a job that has been counted in p.sent. An error is final if
// another node would fare no better.
func (c *Cluster) renderOn(ctx context.Context, p *peer, cfg *config.Config, job page.Job) (_ *page.Snapshot, final bool, _ error) {
	defer p.sent.Add(-1)
	answer, err := c.call(ctx, p, jobFrame(job), cfg.Server.Timeout)
	switch status := statusOf(err); {
	case status == statusBusy:
		return nil, false, fmt.Errorf("%s: %w", p.ID, c.o.Chrome.ErrBusy)
	case status == statusTooLarge:
		return nil, true, fmt.Errorf("%s: %w", p.ID, c.o.Chrome.ErrTooLarge)
	case err != nil:
		return nil, status == statusFailed, err
	}
	c.counts.remoteRenders.Add(1)
	snapshot, err := parseSnapshot(answer)
	return snapshot, false, err
}

// answerJob renders only what this node's own configuration allows.
func (c *Cluster) answerJob(ctx context.Context, f frame) (frame, error) {
	job, err := parseJob(f)
	if err != nil {
		return frame{}, err
	}
	cfg := c.o.Config()
	host := cfg.HostByID(job.Host)
	if host == nil || host.DimensionByID(job.Dim) == nil {
		return frame{}, fmt.Errorf("this node has no host %d with a dimension %d", job.Host, job.Dim)
	}
	if _, _, err := host.Resolve(job.URL); err != nil {
		return frame{}, err
	}
	if c.self.Tabs == 0 || c.left.Load() {
		return frame{}, &failure{http.StatusServiceUnavailable, "this node takes no renders"}
	}
	c.rendering.Add(1)
	snapshot, err := c.renderHere(ctx, cfg, job)
	switch {
	case err == nil:
		return snapshotFrame(snapshot), nil
	case errors.Is(err, c.o.Chrome.ErrBusy):
		return frame{}, &failure{statusBusy, err.Error()}
	case errors.Is(err, c.o.Chrome.ErrTooLarge):
		return frame{}, &failure{statusTooLarge, err.Error()}
	}
	return frame{}, &failure{statusFailed, err.Error()}
}
