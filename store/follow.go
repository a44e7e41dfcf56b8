package store

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/redisconn"
)

// followInterval is how often the purge log is read when no bell rings.
const followInterval = 500 * time.Millisecond

var errLogLost = errors.New("Redis has lost it, by a restart, a flush or an eviction") //nolint:staticcheck // a name

// share joins the index in Redis, and learns of the purges that this node
// missed before it serves anything.
func (s *Store) share(ctx context.Context, conn *redisconn.Conn) {
	s.shared = &redisIndex{conn: conn}
	s.index = s.shared
	s.purges = &purgeLog{logStream: logStream{conn}, ledger: s.ledger, enforce: s.enforce, review: s.review, restore: s.restore}
	s.purges.load()
	s.unwatch = conn.Watch(s.changed)
	if listening, read := s.readLog(redisconn.Patient(ctx)); !listening || !read {
		s.guessed.Store(true)
	}
	nudge(s.bell)
	s.workers.Go(func() { s.follow(ctx) })
	s.workers.Go(func() { every(ctx, followInterval, nil, func() { s.republish(ctx) }) })
}

// readLog reads to the head of the purge log, whether or not Redis will report
// the next purge. One that denies client-side caching will not.
func (s *Store) readLog(ctx context.Context) (listening, read bool) {
	listening = s.purges.listen(ctx) == nil
	var err error
	for !read && err == nil {
		if read, err = s.purges.readOn(ctx); err == nil && !read && s.ledger.size() > 2*maxScopes {
			_, err = s.scrub(ctx, time.Time{}) // a long log would not fit in memory
		}
	}
	s.logError.Store(&err)
	return listening, read
}

// purgeDoubt says why this node may be serving a purged page, or "" if it is not.
func (s *Store) purgeDoubt() string {
	switch err := s.logError.Load(); {
	case s.shared == nil:
		return ""
	case !s.shared.conn.Up():
		return "Redis cannot be reached, so purges made on other nodes do not arrive"
	case *err != nil:
		return "purges cannot be read: " + (*err).Error()
	case s.ledger.unverified.Load() != 0:
		return "Redis lost the purge log while this node was stopped. Its older pages only stand in for failed fills, " +
			"until a node that kept running writes the log back, or until they are replaced or purged"
	}
	return ""
}

// review has every hot page judged again, after a change in what this node can trust.
func (s *Store) review() {
	s.doubtAll()
	if s.ledger.unverified.Load() != 0 {
		s.askScrub() // which ends the doubt if no copy is that old
	} else {
		s.unpublished.Store(true)
	}
}

// restore ends a doubt. A variant never gets fresher, so those that may have been demoted are made anew.
func (s *Store) restore() {
	s.review()
	demoted := func(v *Variant) bool { return v.kept != 0 && uint64(v.kept) < s.purges.started && !v.Fresh(time.Now()) }
	s.memory.table.each(func(p *Page) {
		if slices.ContainsFunc(p.Variants, demoted) {
			defer s.lock(p.key).Unlock()
			s.rebuild(p.key, demoted)
		}
	})
}

// changed hears from Redis of keys that were read through the client-side cache.
func (s *Store) changed(names []string) {
	if names == nil {
		s.doubtAll()
		nudge(s.bell)
	}
	for _, name := range names {
		if k, ok := redisconn.ParseEntryKey(name); ok {
			s.suspect(k)
		} else if name == bellKey {
			nudge(s.bell)
		}
	}
}

// doubtAll has every hot page held against Redis at its next request.
func (s *Store) doubtAll() {
	s.link.Add(1)
	s.doubt.Add(1)
}

// follow keeps up with the purge log.
func (s *Store) follow(ctx context.Context) {
	ctx = redisconn.Patient(ctx)
	epoch, doubted := s.purges.epoch.Load(), false
	every(ctx, followInterval, s.bell, func() {
		listening, read := s.readLog(ctx)
		if why := s.purgeDoubt(); ctx.Err() == nil && doubted != (why != "") {
			if doubted = !doubted; doubted {
				s.log.Warn("this node may not know of every purge", "why", why)
			} else {
				s.log.Info("this node knows of every purge again")
			}
		}
		if !read {
			return
		}
		if now := s.purges.epoch.Load(); now != epoch {
			if epoch != 0 {
				s.warn("the purge log is being written back", errLogLost)
			}
			epoch = now
			s.unpublished.Store(true)
		}
		if err := s.purges.writeBack(ctx); err != nil {
			s.warn("cannot write purges back to Redis", err)
		}
		if listening && s.guessed.Swap(false) {
			s.doubtAll()
		}
	})
}

// republish enters in Redis the copies that it has not heard of, or has forgotten.
func (s *Store) republish(ctx context.Context) {
	if !s.shared.conn.Up() || !s.unpublished.Swap(false) {
		return
	}
	ctx = redisconn.Patient(ctx)
	err := s.purges.catchUp(ctx)
	if err == nil {
		err = s.local.walk(ctx, func(records []record) error {
			epoch := s.purges.epoch.Load()
			return inParallel(records, func(rec record) (err error) {
				if slices.ContainsFunc(rec.items, func(it item) bool { return it.epoch != epoch }) {
					_, err = s.reconcile(ctx, rec.items[0].Key)
				}
				return err
			})
		})
	}
	if err != nil {
		s.unpublished.Store(true)
	}
}
