package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
)

// Purge says which entries of a host are to go: those that match any of the
// URLs, prefixes and tags, or all.
type Purge struct {
	Host     int
	URLs     []string // normalised
	Prefixes []string // of normalised URLs
	Tags     []string
	All      bool
	Dims     []int // an empty list matches nothing

	// Soft makes the entries stale in place of removing them.
	Soft bool
	// OptInOnly leaves all entries alone but those of page.KindOptIn.
	OptInOnly bool
	// SkipWaitForS3 returns before S3 has the purge. It is sent until S3 takes it.
	SkipWaitForS3 bool
}

// ErrUnsaved comes with ErrUnrecorded if the purge is in force, but not on disk.
var ErrUnsaved = errors.New("it holds until this node restarts, but the index cannot be written")

// maxPurgeTargets keeps a mark within what its decoder takes.
const maxPurgeTargets = 100_000

// Purge removes entries from this node, its peers and S3, and keeps fills that
// are running from storing theirs. It returns how many entries it found; for
// All, which takes constant time, that is always 0.
//
// The error is ErrUnrecorded if the purge could not be made to last.
func (s *Store) Purge(ctx context.Context, p Purge) (int, error) {
	if n := len(p.URLs) + len(p.Prefixes) + len(p.Tags); n > maxPurgeTargets {
		return 0, fmt.Errorf("a purge takes at most %d URLs, prefixes and tags, not %d", maxPurgeTargets, n)
	}
	m := newMark(p)
	if len(m.dims) == 0 || !m.wide() && len(m.urls) == 0 {
		return 0, nil
	}
	volatile := s.countVolatile(m)
	if err := s.announce(ctx, m); err != nil {
		return 0, fmt.Errorf("%w: %w", ErrUnrecorded, err)
	}
	sending := s.bucket.queuePurge(m)
	if p.SkipWaitForS3 {
		sending = nil
	}
	var unsaved error
	if !m.optIn {
		if err := s.db.flush(); err != nil && s.shared == nil {
			unsaved = fmt.Errorf("%w: %w: %w", ErrUnrecorded, ErrUnsaved, err)
		}
	}
	count, err := s.carryOut(redisconn.Patient(ctx), m)
	if err != nil {
		// The mark is what counts: this was only the tidying up.
		s.warn("a purge holds, but not all of its entries could be counted", err)
	}
	return volatile + count, errors.Join(unsaved, s.bucket.await(ctx, sending))
}

// announce stamps a mark, and puts it in force here and for the other nodes.
func (s *Store) announce(ctx context.Context, m *mark) error {
	if s.purges == nil {
		raise(&s.ledger.position, uint64(time.Now().UnixMicro()))
		m.stamp = s.ledger.position.Add(1)
	} else if err := s.purges.add(ctx, m); err != nil {
		return err
	}
	s.enforce(m)
	return nil
}

// enforce stops the hot tier from giving out what m covers. It reports whether m is new.
func (s *Store) enforce(m *mark) (isNew bool) {
	isNew = s.ledger.add(m)
	if isNew && m.all && !m.soft && !m.optIn || s.ledger.crowded() {
		s.askScrub()
	}
	if m.wide() {
		s.doubt.Add(1)
	}
	for _, k := range m.keys() {
		lock := s.lock(k)
		if p := s.memory.table.get(k); p != nil {
			p.checked.Store(0)
		}
		lock.Unlock()
	}
	return isNew
}

// countVolatile counts what m is about to cover of the entries that no index knows.
func (s *Store) countVolatile(m *mark) (count int) {
	probe, now := *m, time.Now()
	probe.stamp = ^uint64(0)
	visit := func(p *Page) {
		for _, v := range p.variants() {
			if v.volatile && probe.covers(&v.Entry, v.stamp) {
				if it := v.item(); !s.ledger.dead(&it, now) {
					count++
				}
			}
		}
	}
	switch {
	case m.all:
	case m.wide():
		s.memory.table.each(visit)
	default:
		for _, k := range m.keys() {
			visit(s.memory.table.get(k))
		}
	}
	return count
}

// carryOut applies m to the records that it covers, and counts their entries.
func (s *Store) carryOut(ctx context.Context, m *mark) (int, error) {
	if m.all || m.optIn {
		return 0, nil
	}
	var total atomic.Int64
	purgeKey := func(k page.Key) error {
		count, err := s.purgeRecord(ctx, k, m)
		total.Add(int64(count))
		return err
	}
	if !m.wide() {
		err := inParallel(m.keys(), purgeKey)
		return int(total.Load()), err
	}
	err := walkHost(ctx, s.index, m.host, func(records []record) error {
		var keys []page.Key
		for _, rec := range records {
			if slices.ContainsFunc(rec.items, func(it item) bool { return m.covers(&it.Entry, it.stamp) }) {
				keys = append(keys, rec.items[0].Key)
			}
		}
		return inParallel(keys, purgeKey)
	})
	return int(total.Load()), err
}

func (s *Store) purgeRecord(ctx context.Context, k page.Key, m *mark) (count int, err error) {
	now := time.Now()
	apply := func(it *item) (drop bool) {
		if !m.covers(&it.Entry, it.stamp) {
			return false
		}
		if now.Before(it.Keep) && s.ledger.about(&it.Entry, it.stamp, true).hard <= it.stamp {
			count++
		}
		it.expireBy(m.at)
		return !m.soft
	}
	s.dropLocal(k, apply)
	if s.shared == nil {
		return count, nil
	}
	_, err = s.shared.update(ctx, k, func(rec record) record {
		count = 0
		rec, _ = rec.without(apply)
		return rec
	})
	return count, err
}

// inParallel keeps Redis's pipeline full. It stops at the first error.
func inParallel[T any](items []T, do func(T) error) error {
	if len(items) == 1 {
		return do(items[0])
	}
	var next atomic.Int64
	var group errgroup.Group
	for range min(len(items), 16) {
		group.Go(func() error {
			for i := next.Add(1) - 1; i < int64(len(items)); i = next.Add(1) - 1 {
				if err := do(items[i]); err != nil {
					next.Store(int64(len(items)))
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}

// Remove drops all variants of a URL in one dimension, here, on peers and in
// S3, because the origin withdrew it. Fills that are running will not store it.
// It holds on this node even if it returns an error.
func (s *Store) Remove(ctx context.Context, k page.Key, url string) error {
	lock := s.lock(k)
	s.slot(k).removals.note(k, s.turn.Add(1))
	lock.Unlock()

	stored := s.Lookup(ctx, k, url).variants()
	if len(stored) == 0 && !s.fillingElsewhere(ctx, k) {
		s.bucket.withdraw(k)
		return nil
	}
	m := markOfKey(k, 0, time.Now())
	err := s.announce(ctx, m)
	if err != nil {
		m.stamp = s.ledger.position.Add(1)
		s.enforce(m)
		s.purges.postpone(m)
		err = fmt.Errorf("%w yet: %w", ErrUnrecorded, err)
	}
	s.bucket.queuePurge(m)
	_, _ = s.purgeRecord(ctx, k, m) // the mark covers whatever this leaves
	return err
}

func (s *Store) fillingElsewhere(ctx context.Context, k page.Key) bool {
	if !s.clustered {
		return false
	}
	locked, _ := s.shared.filling(ctx, k)
	return locked
}

// removals remembers when the keys of one slot were last removed, which is all
// that a running fill needs to know. It takes no room for each key: only the
// latest is named, and the one before stands for all others.
type removals struct {
	key          page.Key
	turn, others uint64
}

func (r *removals) note(k page.Key, turn uint64) {
	if r.key != k {
		r.key, r.others = k, r.turn
	}
	r.turn = turn
}

func (r *removals) after(k page.Key, turn uint64) bool {
	return r.others > turn || r.key == k && r.turn > turn
}

// Generation changes with each purge of the whole host, on any node.
func (s *Store) Generation(host int) uint64 { return s.ledger.generation(host) }
