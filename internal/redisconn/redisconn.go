// Package redisconn is the one way to Redis for the store, the cluster and the
// queues. It connects in the background, so Redis may be absent at start, and
// it keeps a slow or dead Redis from holding up requests. It imports only config and page.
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
	"github.com/pagekiln/pagekiln/internal/work"
)

const (
	// requestTimeout is how long a request waits for Redis in all. With the work
	// around it, that stays under the promised 250 ms.
	requestTimeout = 200 * time.Millisecond
	// backgroundTimeout is for work that no visitor waits on.
	backgroundTimeout = 3 * time.Second
)

// ErrUnavailable is in every error that means Redis could not be reached in time.
var ErrUnavailable = errors.New("redis is unavailable")

// state is what is known of Redis. A request that times out marks Redis as down,
// and only the prober (keepConnected) marks it as up again. So while Redis is down,
// requests fail at once and do not each wait for a timeout.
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

	inspector inspector
	watchers  watchers
}

// Open returns after the first attempt to connect, whatever came of it, and a
// first look at the settings of a Redis that answered.
func Open(cfg config.Redis, log *slog.Logger) *Conn {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	ctx, stop := context.WithCancel(context.Background())
	c := &Conn{config: cfg, log: log, probe: make(chan struct{}, 1), stop: stop}
	c.inspector.conn = c
	first := &state{decided: make(chan struct{})}
	c.state.Store(first)
	c.workers.Go(func() { c.keepConnected(ctx) })
	<-first.decided
	c.inspector.inspect(ctx)
	c.workers.Go(func() { c.inspector.run(ctx) })
	return c
}

// Close ends the connection. Later calls of Do fail.
func (c *Conn) Close() {
	c.stop()
	c.workers.Wait()
}

// Up reports whether Redis answered when it was last asked.
func (c *Conn) Up() bool { return c.state.Load().cause == nil }

// Warnings says what is wrong with the settings of Redis, each with its remedy.
func (c *Conn) Warnings() []string { return c.inspector.warnings() }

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
	allowed := requestTimeout
	if ctx.Value(patientKey{}) != nil {
		allowed = backgroundTimeout
	} else if spent, ok := ctx.Value(budgetKey{}).(*atomic.Int64); ok {
		allowed -= time.Duration(spent.Load())
		if allowed <= 0 {
			return fmt.Errorf("%w: this request has waited %s for it", ErrUnavailable, requestTimeout)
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
		c.inspector.permitted.Store(false)
	}
	if err == nil || ctx.Err() != nil || !unreachable(err) {
		return err
	}
	err = fmt.Errorf("%w: %w", ErrUnavailable, err)
	// A call that had little of its request's budget left does not show that Redis is down.
	if allowed >= requestTimeout/2 && c.state.CompareAndSwap(now, &state{cause: err}) {
		work.Wake(c.probe)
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
	return c.watchers.add(changed)
}

// invalidated is called by the client with the keys that have changed, and with
// nil after a flush or a lost connection.
func (c *Conn) invalidated(messages []rueidis.RedisMessage) {
	if messages == nil {
		// Connecting anew is left to the prober: it can take longer than a request has.
		if now := c.state.Load(); now.client != nil && c.state.CompareAndSwap(now, &state{decided: make(chan struct{})}) {
			work.Wake(c.probe)
		}
		c.watchers.notify(nil)
		return
	}
	keys := make([]string, 0, len(messages))
	for i := range messages {
		if key, err := messages[i].ToString(); err == nil {
			keys = append(keys, key)
		}
	}
	c.watchers.notify(keys)
}
