package shardnet

import (
	"context"
	"crypto/rand"
	"strconv"
	"sync"
	"time"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store"
)

// lease is how long a lock outlives its holder.
const lease = 3 * time.Second

// leaseScript extends the lock by ARGV[2] milliseconds if it is still ARGV[1]'s.
// Zero releases it.
var leaseScript = rueidis.NewLuaScript(`
if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return 0`)

// locks lets one node at a time fill a page. A lock is a key in Redis that
// expires unless its holder renews it. Nodes that wait do not poll: Redis tells
// them when the key changes.
type locks struct {
	nodeID  string
	redis   *redisconn.Conn
	store   *store.Store
	tasks   *tasks
	counts  *counts
	waiters waiters
	unwatch func() // stops Redis's reports to waiters
}

func (l *locks) lock(ctx context.Context, k page.Key) (release func(), waited bool) {
	name, token := redisconn.LockKey(k), l.nodeID+" "+rand.Text()
	// The waiter is added before the first attempt, or a release that came right
	// after a failed attempt would wake no one.
	woken := l.waiters.add(name)
	defer l.waiters.remove(name, woken)
	for {
		taken, watching, err := l.tryLock(ctx, name, token)
		if err != nil {
			return func() {}, waited
		}
		if taken {
			release = l.hold(name, token)
			l.store.Latest(ctx, k) // reads what the last holder has stored
			return release, waited
		}
		if !waited {
			waited = true
			l.counts.lockWaits.Add(1)
		}
		if watching {
			select {
			case <-woken:
			case <-time.After(lease): // a busy Redis may be late to expire a key
			case <-ctx.Done():
				return func() {}, waited
			}
		}
	}
}

// tryLock takes the lock, or else reads it through the client-side cache, so
// that Redis reports its next change. watching is false if it came free in between.
func (l *locks) tryLock(ctx context.Context, name, token string) (taken, watching bool, err error) {
	err = l.redis.Do(ctx, func(ctx context.Context, client rueidis.Client) error {
		err := client.Do(ctx, client.B().Set().Key(name).Value(token).Nx().Px(lease).Build()).Error()
		taken = err == nil
		if !rueidis.IsRedisNil(err) {
			return err
		}
		holder := client.DoCache(ctx, client.B().Get().Key(name).Cache().ToStaticTTL(), lease)
		if err = holder.Error(); rueidis.IsRedisNil(err) {
			// SET has just found the key, so a "no such key" from the cache is out of
			// date, and the report of that change is on its way.
			watching = holder.IsCacheHit()
			return nil
		}
		watching = true
		return err
	})
	return taken, watching, err
}

// hold renews the lease until release is called, and then frees the lock. Both
// happen in the background, so no request waits for Redis here.
func (l *locks) hold(name, token string) (release func()) {
	held, release := context.WithCancel(l.tasks.ctx)
	extend := func(ctx context.Context, by time.Duration) {
		_ = l.redis.Do(ctx, func(ctx context.Context, client rueidis.Client) error { // at worst the lease runs out
			return leaseScript.Exec(ctx, client, []string{name}, []string{token, strconv.FormatInt(by.Milliseconds(), 10)}).Error()
		})
	}
	l.tasks.spawn(func() {
		for {
			select {
			case <-time.After(lease / 3):
				extend(redisconn.Patient(held), lease)
			case <-held.Done():
				extend(context.Background(), 0)
				return
			}
		}
	})
	return release
}

// waiters holds a channel for each call of lock that is running.
type waiters struct {
	mu     sync.Mutex
	byName map[string]map[chan struct{}]struct{}
}

func (w *waiters) add(name string) chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.byName == nil {
		w.byName = map[string]map[chan struct{}]struct{}{}
	}
	if w.byName[name] == nil {
		w.byName[name] = map[chan struct{}]struct{}{}
	}
	woken := make(chan struct{}, 1)
	w.byName[name][woken] = struct{}{}
	return woken
}

func (w *waiters) remove(name string, woken chan struct{}) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.byName[name], woken)
	if len(w.byName[name]) == 0 {
		delete(w.byName, name)
	}
}

// wake is called with the keys that Redis reports as changed; nil means any key.
func (w *waiters) wake(names []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if names == nil {
		for name := range w.byName {
			names = append(names, name)
		}
	}
	for _, name := range names {
		for woken := range w.byName[name] {
			work.Wake(woken)
		}
	}
}
