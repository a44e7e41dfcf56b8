// Package redisconn is the one way to Redis for the store, the cluster and the
// queues. It connects in the background, so Redis may be absent at start, and
// it keeps a sick Redis from holding up requests. It imports only config and page.
package redisconn

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"regexp"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/config"
)

const (
	// patience is how long a request waits for Redis in all. With the work
	// around it, that stays under the promised 250 ms.
	patience = 200 * time.Millisecond
	// longPatience is for work that no visitor waits on.
	longPatience = 3 * time.Second
)

// ErrUnavailable is in every error that means Redis could not be reached in time.
var ErrUnavailable = errors.New("redis is unavailable")

// state is what is known of Redis. Only the prober declares it to be up, so a
// request meets a timeout at most once.
type state struct {
	client rueidis.Client // nil while Redis is down or in doubt
	cause  error          // why it is down
	// decided, while Redis is in doubt, is closed when the prober knows.
	decided chan struct{}
}

// Conn is a connection to a Redis server, cluster or sentinel group.
type Conn struct {
	config config.Redis
	log    *slog.Logger

	state   atomic.Pointer[state]
	probe   chan struct{}
	stop    context.CancelFunc
	workers sync.WaitGroup

	warnings warnings

	mu       sync.RWMutex
	watchers []*func(keys []string)
}

// Open returns after the first attempt to connect, whatever came of it, and a
// first look at the settings of a Redis that answered.
func Open(cfg config.Redis, log *slog.Logger) *Conn {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	ctx, stop := context.WithCancel(context.Background())
	c := &Conn{config: cfg, log: log, probe: make(chan struct{}, 1), stop: stop}
	first := &state{decided: make(chan struct{})}
	c.state.Store(first)
	c.workers.Go(func() { c.keepConnected(ctx) })
	<-first.decided
	c.inspect(ctx)
	c.workers.Go(func() { c.keepInspecting(ctx) })
	return c
}

// Close ends the connection. Later calls of Do fail.
func (c *Conn) Close() {
	c.stop()
	c.workers.Wait()
}

// Up reports whether Redis answered when it was last asked.
func (c *Conn) Up() bool { return c.state.Load().cause == nil }

type budgetKey struct{}

// WithBudget makes all calls of Do under ctx share one allowance of time, so
// that a Redis that is slow but alive cannot delay a request step by step.
func WithBudget(ctx context.Context) context.Context {
	if ctx.Value(budgetKey{}) != nil {
		return ctx
	}
	return context.WithValue(ctx, budgetKey{}, new(atomic.Int64))
}

type patientKey struct{}

// Patient marks ctx as work that no visitor waits on. Do then allows seconds.
func Patient(ctx context.Context) context.Context {
	return context.WithValue(ctx, patientKey{}, patientKey{})
}

// Do runs commands under a deadline. While Redis is known to be down it fails
// at once. The function must use the context that it is given.
func (c *Conn) Do(ctx context.Context, commands func(context.Context, rueidis.Client) error) error {
	now := c.state.Load()
	if now.cause != nil {
		return now.cause
	}
	allowed := patience
	if ctx.Value(patientKey{}) != nil {
		allowed = longPatience
	} else if spent, ok := ctx.Value(budgetKey{}).(*atomic.Int64); ok {
		if allowed -= time.Duration(spent.Load()); allowed <= 0 {
			return fmt.Errorf("%w: this request has waited %s for it", ErrUnavailable, patience)
		}
		start := time.Now()
		defer func() { spent.Add(int64(time.Since(start))) }()
	}
	bounded, cancel := context.WithTimeout(ctx, allowed)
	defer cancel()

	for now.decided != nil {
		select {
		case <-now.decided:
			now = c.state.Load()
		case <-bounded.Done():
			return fmt.Errorf("%w: %w", ErrUnavailable, bounded.Err())
		}
	}
	if now.cause != nil {
		return now.cause
	}
	err := commands(bounded, now.client)
	if denied(err) {
		c.warnings.permitted.Store(false)
	}
	if err == nil || ctx.Err() != nil || !unreachable(err) {
		return err
	}
	err = fmt.Errorf("%w: %w", ErrUnavailable, err)
	if allowed >= patience/2 && c.state.CompareAndSwap(now, &state{cause: err}) {
		c.askProber()
	}
	return err
}

// outOfService matches the replies of a server that is not a working master.
// Redis 6 puts them inside a script's error, after a dash, and has words of its
// own for a script in a cluster that is down or has given the slot away.
var outOfService = regexp.MustCompile(`(^|: -)(LOADING|CLUSTERDOWN|MASTERDOWN|READONLY|NOREPLICAS|BUSY)\b` +
	`|cript attempted to .*(cluster is down|non local key)`)

func unreachable(err error) bool {
	var reply *rueidis.RedisError
	if errors.As(err, &reply) {
		return outOfService.MatchString(reply.Error())
	}
	var network net.Error
	return errors.As(err, &network) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, rueidis.ErrClosing) || errors.Is(err, rueidis.ErrNoSlot)
}

// Watch calls changed with the keys that Redis reports as changed since they
// were read through DoCache, and with nil when any key may have: on a flush and
// on a lost connection. changed must not block. The result ends the watch.
func (c *Conn) Watch(changed func(keys []string)) (stop func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.watchers = append(c.watchers, &changed)
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		for i, w := range c.watchers {
			if w == &changed {
				c.watchers = append(c.watchers[:i], c.watchers[i+1:]...)
				return
			}
		}
	}
}

func (c *Conn) notify(keys []string) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for _, changed := range c.watchers {
		(*changed)(keys)
	}
}

func (c *Conn) invalidated(messages []rueidis.RedisMessage) {
	if messages == nil {
		// Connecting anew is left to the prober: it can take longer than a request has.
		if now := c.state.Load(); now.client != nil && c.state.CompareAndSwap(now, &state{decided: make(chan struct{})}) {
			c.askProber()
		}
		c.notify(nil)
		return
	}
	keys := make([]string, 0, len(messages))
	for i := range messages {
		if key, err := messages[i].ToString(); err == nil {
			keys = append(keys, key)
		}
	}
	c.notify(keys)
}
