package recache

import (
	"context"
	"hash/maphash"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	hitSlots = 1 << 19
	hitWays  = 8 // slots that one page may use: a cache line
	timeBits = 40
	timeMask = 1<<timeBits - 1
)

// botHits remembers which pages have a bot-hit job, so that a repeated hit only
// reads memory. The high bits of a slot are part of a key's hash, and the low
// timeBits are the millisecond at which its job is due. Forgetting a page is
// harmless: it is queued again, and the queue keeps no duplicates.
type botHits struct {
	seed    maphash.Seed
	started time.Time
	slots   *[hitSlots]atomic.Uint64
	pending chan botHit // on their way to the queue

	add func(ctx context.Context, host int, jobs []Job) (int, error)
	log *slog.Logger
}

type botHit struct {
	job  Job
	slot *atomic.Uint64
}

func newBotHits(add func(context.Context, int, []Job) (int, error), log *slog.Logger) *botHits {
	return &botHits{
		seed: maphash.MakeSeed(), started: time.Now(), slots: new([hitSlots]atomic.Uint64),
		pending: make(chan botHit, 8*batchSize), add: add, log: log,
	}
}

// claim returns the slot that now remembers k, or nil if one already did.
func (b *botHits) claim(k page.Key, interval time.Duration) *atomic.Uint64 {
	hash, now := maphash.Comparable(b.seed, k), uint64(time.Since(b.started).Milliseconds())
	set := b.slots[hash%(hitSlots/hitWays)*hitWays:][:hitWays]
	oldest := &set[0]
	for i := range set {
		word := set[i].Load()
		if word>>timeBits == hash>>timeBits && word&timeMask > now {
			return nil
		}
		if word&timeMask < oldest.Load()&timeMask {
			oldest = &set[i]
		}
	}
	oldest.Store(hash&^timeMask | min(now+uint64(interval.Milliseconds()), timeMask))
	return oldest
}

// record is on the hit path, so it does not write to the queue itself.
func (b *botHits) record(k page.Key, url []byte, interval time.Duration) {
	slot := b.claim(k, interval)
	if slot == nil {
		return
	}
	select {
	case b.pending <- botHit{Job{Host: k.Host, Dim: k.Dim, URL: string(url), Priority: BotHit, At: time.Now().Add(interval)}, slot}:
	default:
		slot.Store(0) // the next hit tries again
	}
}

// run writes hits to the queue in batches, until ctx ends.
func (b *botHits) run(ctx context.Context) {
	for {
		select {
		case hit := <-b.pending:
			b.flush(ctx, []botHit{hit})
		case <-ctx.Done():
			b.flush(ctx, nil)
			return
		}
	}
}

// retryHitsAfter keeps repeated hits cheap while the queue is full or away.
const retryHitsAfter = 5 * time.Second

func (b *botHits) flush(ctx context.Context, hits []botHit) {
	for range len(b.pending) {
		hits = append(hits, <-b.pending)
	}
	byHost := map[int][]Job{}
	for _, hit := range hits {
		byHost[hit.job.Host] = append(byHost[hit.job.Host], hit.job)
	}
	for host, jobs := range byHost {
		_, err := b.add(context.WithoutCancel(ctx), host, jobs)
		if err == nil {
			continue
		}
		b.log.Debug("bot hits could not be queued; later hits try again", "host", host, "error", err)
		retry := uint64((time.Since(b.started) + retryHitsAfter).Milliseconds())
		for _, hit := range hits {
			if hit.job.Host == host {
				hit.slot.Store(hit.slot.Load()&^timeMask | retry)
			}
		}
	}
}
