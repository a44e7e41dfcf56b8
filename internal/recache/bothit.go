package recache

import (
	"context"
	"hash/maphash"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	hitSlots = 1 << 19
	hitWays  = 8 // slots that one page may use: a cache line
	timeBits = 40
	timeMask = 1<<timeBits - 1
)

// botHits remembers which pages have a bot-hit job, so that a repeated hit only
// reads memory. Each slot holds part of a key's hash, above the millisecond at
// which its job is due. Forgetting a page is harmless: the queue has no duplicates.
type botHits struct {
	seed    maphash.Seed
	started time.Time
	slots   *[hitSlots]atomic.Uint64
	pending chan botHit
}

type botHit struct {
	job  Job
	slot *atomic.Uint64
}

func (b *botHits) init() {
	b.seed, b.started = maphash.MakeSeed(), time.Now()
	b.slots, b.pending = new([hitSlots]atomic.Uint64), make(chan botHit, 8*batchSize)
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

// BotHit schedules a render of a page that a crawler got from cache, for one
// interval from now. It never waits, and until then does nothing more for the page.
func (s *Scheduler) BotHit(k page.Key, url []byte, rule *config.Rule) {
	interval := rule.BothitRecache.Interval
	slot := s.hits.claim(k, interval)
	if slot == nil {
		return
	}
	select {
	case s.hits.pending <- botHit{Job{Host: k.Host, Dim: k.Dim, URL: string(url), Priority: BotHit, At: time.Now().Add(interval)}, slot}:
	default:
		slot.Store(0) // the next hit tries again
	}
}

// queueBotHits writes hits to the queue in batches.
func (s *Scheduler) queueBotHits() {
	for {
		select {
		case hit := <-s.hits.pending:
			s.flushBotHits([]botHit{hit})
		case <-s.ctx.Done():
			s.flushBotHits(nil)
			return
		}
	}
}

// retryHitsAfter keeps repeated hits cheap while the queue is full or away.
const retryHitsAfter = 5 * time.Second

func (s *Scheduler) flushBotHits(hits []botHit) {
	for range len(s.hits.pending) {
		hits = append(hits, <-s.hits.pending)
	}
	byHost := map[int][]Job{}
	for _, hit := range hits {
		byHost[hit.job.Host] = append(byHost[hit.job.Host], hit.job)
	}
	for host, jobs := range byHost {
		_, err := s.add(context.WithoutCancel(s.ctx), host, jobs)
		if err == nil {
			continue
		}
		s.Log.Debug("bot hits could not be queued; later hits try again", "host", host, "error", err)
		retry := uint64((time.Since(s.hits.started) + retryHitsAfter).Milliseconds())
		for _, hit := range hits {
			if hit.job.Host == host {
				hit.slot.Store(hit.slot.Load()&^timeMask | retry)
			}
		}
	}
}
