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
)

// lease is how long a lock outlives its holder.
const lease = 3 * time.Second

// leaseScript extends the lock by ARGV[2] milliseconds if it is still ARGV[1]'s.
// Zero releases it.
var leaseScript = rueidis.NewLuaScript(`
if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return 0`)

// Lock waits until no other node is filling k, and keeps them out until release
// is called. When it returns, the store knows of whatever they filled.
//
// It never fails: without Redis, or when ctx ends, the caller goes on unlocked,
// and at worst a page is rendered twice.
func (c *Cluster) Lock(ctx context.Context, k page.Key) (release func(), waited bool) {
	name, token := redisconn.LockKey(k), c.self.ID+" "+rand.Text()
	woken := c.waiters.add(name)
	defer c.waiters.remove(name, woken)
	for {
		taken, watching, err := c.tryLock(ctx, name, token)
		if err != nil {
			return func() {}, waited
		}
		if taken {
			release = c.hold(name, token)
			c.o.Store.Latest(ctx, k)
			return release, waited
		}
		if !waited {
			waited = true
			c.counts.lockWaits.Add(1)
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
func (c *Cluster) tryLock(ctx context.Context, name, token string) (taken, watching bool, err error) {
	err = c.o.Redis.Do(ctx, func(ctx context.Context, client rueidis.Client) error {
		err := client.Do(ctx, client.B().Set().Key(name).Value(token).Nx().Px(lease).Build()).Error()
		if taken = err == nil; !rueidis.IsRedisNil(err) {
			return err
		}
		holder := client.DoCache(ctx, client.B().Get().Key(name).Cache().ToStaticTTL(), lease)
		if err = holder.Error(); rueidis.IsRedisNil(err) {
			watching = holder.IsCacheHit() // then the report of a change is on its way
			return nil
		}
		watching = true
		return err
	})
	return taken, watching, err
}

// hold renews the lease until release. No request waits for either.
func (c *Cluster) hold(name, token string) (release func()) {
	held, release := context.WithCancel(c.ctx)
	extend := func(ctx context.Context, by time.Duration) {
		_ = c.o.Redis.Do(ctx, func(ctx context.Context, client rueidis.Client) error { // at worst the lease runs out
			return leaseScript.Exec(ctx, client, []string{name}, []string{token, strconv.FormatInt(by.Milliseconds(), 10)}).Error()
		})
	}
	c.spawn(func() {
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

// waiters holds a channel for each call of Lock that is running.
type waiters struct {
	mu     sync.Mutex
	byName map[string]map[chan struct{}]struct{}
}

func (w *waiters) add(name string) chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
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
	if delete(w.byName[name], woken); len(w.byName[name]) == 0 {
		delete(w.byName, name)
	}
}

// wake hears from Redis which keys have changed; nil means any.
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
			select {
			case woken <- struct{}{}:
			default:
			}
		}
	}
}
