package redisconn_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

func open(t *testing.T, cfg config.Redis) *redisconn.Conn {
	c := redisconn.Open(cfg, nil)
	t.Cleanup(c.Close)
	return c
}

func get(ctx context.Context, c rueidis.Client) error {
	err := c.DoCache(ctx, c.B().Get().Key("k").Cache(), time.Minute).Error()
	if rueidis.IsRedisNil(err) {
		return nil
	}
	return err
}

func TestAFrozenRedisIsWaitedForOnceAndFoundAgain(t *testing.T) {
	redis := redistest.Start(t)
	c := open(t, config.Redis{Addr: redis.Addr})
	redis.Freeze()
	attempts := 0
	for range 5 {
		err := c.Do(t.Context(), func(ctx context.Context, client rueidis.Client) error {
			if deadline, _ := ctx.Deadline(); time.Until(deadline) > 250*time.Millisecond {
				t.Errorf("a request may wait for %s", time.Until(deadline))
			}
			attempts++
			return get(ctx, client)
		})
		if !errors.Is(err, redisconn.ErrUnavailable) {
			t.Fatalf("got %v", err)
		}
	}
	if attempts != 1 || c.Up() {
		t.Errorf("%d attempts; up: %v", attempts, c.Up())
	}
	redis.Thaw()
	for c.Do(t.Context(), get) != nil {
		time.Sleep(5 * time.Millisecond)
	}
}

func TestABudgetSpansTheCallsOfOneRequest(t *testing.T) {
	c := open(t, config.Redis{Addr: redistest.Start(t).Addr})
	ctx, calls := redisconn.WithBudget(t.Context()), 0
	slow := func(context.Context, rueidis.Client) error { calls++; time.Sleep(110 * time.Millisecond); return nil }
	var err error
	for range 4 {
		err = c.Do(ctx, slow)
	}
	if calls > 2 || !errors.Is(err, redisconn.ErrUnavailable) || !c.Up() {
		t.Errorf("%d calls, then %v; up: %v", calls, err, c.Up())
	}
}

func TestWatchersHearOfChangesAndOfALostConnection(t *testing.T) {
	redis := redistest.Start(t)
	c, heard := open(t, config.Redis{Addr: redis.Addr}), make(chan []string, 64)
	defer c.Watch(func(keys []string) { heard <- keys })()
	if err := c.Do(redisconn.Patient(t.Context()), get); err != nil {
		t.Fatal(err)
	}
	redis.Command("SET", "k", "v")
	if !slices.Equal(<-heard, []string{"k"}) {
		t.Error("the change was not reported")
	}
	redis.Kill()
	if <-heard != nil {
		t.Error("the lost connection was not reported")
	}
}

func TestAWrongPasswordIsNamedButNotShown(t *testing.T) {
	redis := redistest.Start(t, "requirepass right")
	if err := open(t, config.Redis{Addr: redis.Addr, Password: "right", DB: 3}).Do(t.Context(), get); err != nil {
		t.Error(err)
	}
	err := open(t, config.Redis{Addr: redis.Addr, Password: "hunter2"}).Do(t.Context(), get)
	if err == nil || !strings.Contains(err.Error(), "WRONGPASS") || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
}
