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

	"golang.org/x/sync/singleflight"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store"
)

var errNoHolder = errors.New("no other node holds the page")

// transfers moves pages between this node's store and those of other nodes.
type transfers struct {
	config  func() *config.Config
	redis   *redisconn.Conn
	store   *store.Store
	members *membership
	client  *client
	counts  *counts
	warn    *work.Warnings

	pulls singleflight.Group
	// repairDue says that some pages may have too few copies. The repairer clears it.
	repairDue atomic.Bool
}

func (t *transfers) push(ctx context.Context, v *store.Variant, s config.CacheSharding) {
	if !t.redis.Up() {
		// The receivers could not record their copies, and would wait to find that out.
		t.repairDue.Store(true)
		return
	}
	t.send(ctx, v.Ref(), t.targets(v.Key, s, []string{t.members.self.ID}), &t.counts.pushes)
}

// send pushes a page to all the targets at once, and adds those that took it to
// done. It returns the bytes that it tried to send.
func (t *transfers) send(ctx context.Context, ref store.Ref, targets []*peer, done *atomic.Uint64) (offered int) {
	if len(targets) == 0 {
		return 0
	}
	parcel, err := t.store.Export(ctx, ref)
	if err != nil {
		return 0 // purged or replaced meanwhile, or not on disk
	}
	f := parcelFrame(parcel)
	var pushes sync.WaitGroup
	for _, p := range targets {
		pushes.Go(func() {
			if _, err := t.client.call(ctx, p, f, attemptTimeout); err == nil {
				done.Add(1)
			} else if statusOf(err) != statusOutdated {
				t.counts.pushFailures.Add(1)
				t.warn.Warn("a page could not be pushed", err)
			}
		})
	}
	pushes.Wait()
	return len(targets) * int(f.length())
}

func (t *transfers) pull(ctx context.Context, v *store.Variant, s config.CacheSharding) ([]byte, error) {
	body, err, _ := t.pulls.Do(fmt.Sprint(v.Ref()), func() (any, error) {
		ctx := context.WithoutCancel(ctx) // others may be waiting
		delivery, err := t.fetch(ctx, v)
		if err != nil {
			return nil, err
		}
		if s.Enabled && s.ReplicateOnPull {
			// Only a purge is a reason not to serve the page. The store itself reports a disk that is full.
			if err := t.store.Import(ctx, delivery); errors.Is(err, store.ErrPurged) {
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

func (t *transfers) fetch(ctx context.Context, v *store.Variant) (*store.Delivery, error) {
	holders := slices.Clone(v.Holders())
	rand.Shuffle(len(holders), func(i, j int) { holders[i], holders[j] = holders[j], holders[i] })
	failures := errNoHolder
	for _, id := range holders {
		p := t.members.roster.peer(id)
		if p == nil || !p.isUp() {
			continue
		}
		delivery, err := t.fetchFrom(ctx, p, v.Ref())
		if err == nil {
			t.counts.pulls.Add(1)
			return delivery, nil
		}
		t.counts.pullFailures.Add(1)
		t.warn.Warn("a page could not be pulled", err)
		failures = fmt.Errorf("%w; %w", failures, err)
	}
	return nil, failures
}

func (t *transfers) fetchFrom(ctx context.Context, p *peer, ref store.Ref) (*store.Delivery, error) {
	answer, err := t.client.call(ctx, p, pullFrame(ref), attemptTimeout)
	if err != nil {
		return nil, err
	}
	delivery, err := t.unpack(answer)
	if err == nil && delivery.Ref != ref {
		err = errors.New("it sent another page")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", p.ID, err)
	}
	return delivery, nil
}

func (t *transfers) answerPull(ctx context.Context, f frame) (frame, error) {
	ref, err := parsePull(f)
	if err != nil {
		return frame{}, err
	}
	parcel, err := t.store.Export(ctx, ref)
	if err != nil {
		return frame{}, &failure{statusMissing, store.ErrMissing.Error()}
	}
	return parcelFrame(parcel), nil
}

// answerPush takes no path from the sender: the store derives it from the entry's key.
func (t *transfers) answerPush(ctx context.Context, f frame) (frame, error) {
	delivery, err := t.unpack(f)
	if err == nil {
		err = t.store.Import(ctx, delivery)
	}
	switch {
	case errors.Is(err, store.ErrPurged):
		return frame{}, &failure{statusOutdated, err.Error()}
	case errors.Is(err, store.ErrNoRoom):
		return frame{}, &failure{http.StatusInsufficientStorage, err.Error()}
	}
	return frame{kind: kindStored}, err
}

func (t *transfers) unpack(f frame) (*store.Delivery, error) {
	parcel, err := parseParcel(f)
	if err != nil {
		return nil, err
	}
	return t.store.Unpack(parcel, maxPage(t.config()))
}
