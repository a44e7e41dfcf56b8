package shardnet

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/store"
)

var errNoHolder = errors.New("no other node holds the page")

// Push gives an entry that was just stored to the nodes that should hold it:
// in parallel, with one attempt each. It returns when all attempts have ended.
// Each receiver enters itself in Redis once it has the file. The body travels
// as the store keeps it, so the plain one is not needed.
func (c *Cluster) Push(ctx context.Context, v *store.Variant, _ []byte, s config.CacheSharding) {
	if !c.o.Redis.Up() {
		// The receivers could not record their copies, and would wait to find that out.
		c.repairDue.Store(true)
		return
	}
	c.send(ctx, v.Ref(), c.targets(v.Key, s, []string{c.self.ID}), &c.counts.pushes)
}

// send returns how many bytes it offered.
func (c *Cluster) send(ctx context.Context, ref store.Ref, targets []*peer, done *atomic.Uint64) (offered int) {
	if len(targets) == 0 {
		return 0
	}
	parcel, err := c.o.Store.Export(ctx, ref)
	if err != nil {
		return 0 // purged or replaced meanwhile, or not on disk
	}
	f := parcelFrame(parcel)
	var pushes sync.WaitGroup
	for _, p := range targets {
		pushes.Go(func() {
			if _, err := c.call(ctx, p, f, attemptTimeout); err == nil {
				done.Add(1)
			} else if statusOf(err) != statusOutdated {
				c.counts.pushFailures.Add(1)
				c.warn("a page could not be pushed", err)
			}
		})
	}
	pushes.Wait()
	return len(targets) * int(f.length())
}

// Pull fetches the plain body of an entry from its holders in turn, and keeps a
// copy if the settings say so. Callers that ask at once share one transfer, and
// must not change the result.
func (c *Cluster) Pull(ctx context.Context, v *store.Variant, s config.CacheSharding) ([]byte, error) {
	body, err, _ := c.pulls.Do(fmt.Sprint(v.Ref()), func() (any, error) {
		ctx := context.WithoutCancel(ctx) // others may be waiting
		delivery, err := c.fetch(ctx, v)
		if err != nil {
			return nil, err
		}
		if s.Enabled && s.ReplicateOnPull {
			// The store reports a disk that takes nothing, and the page is served either way.
			if err := c.o.Store.Import(ctx, delivery); errors.Is(err, store.ErrPurged) {
				return nil, err
			}
		}
		return delivery.Body, nil
	})
	if err != nil {
		return nil, err
	}
	return body.([]byte), nil
}

func (c *Cluster) fetch(ctx context.Context, v *store.Variant) (*store.Delivery, error) {
	holders := slices.Clone(v.Holders())
	rand.Shuffle(len(holders), func(i, j int) { holders[i], holders[j] = holders[j], holders[i] })
	failures := errNoHolder
	for _, id := range holders {
		p := c.roster.peer(id)
		if p == nil || !p.isUp() {
			continue
		}
		delivery, err := c.fetchFrom(ctx, p, v.Ref())
		if err == nil {
			c.counts.pulls.Add(1)
			return delivery, nil
		}
		c.counts.pullFailures.Add(1)
		c.warn("a page could not be pulled", err)
		failures = fmt.Errorf("%w; %w", failures, err)
	}
	return nil, failures
}

func (c *Cluster) fetchFrom(ctx context.Context, p *peer, ref store.Ref) (*store.Delivery, error) {
	answer, err := c.call(ctx, p, pullFrame(ref), attemptTimeout)
	if err != nil {
		return nil, err
	}
	delivery, err := c.unpack(answer)
	if err == nil && delivery.Ref != ref {
		err = errors.New("it sent another page")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", p.ID, err)
	}
	return delivery, nil
}
