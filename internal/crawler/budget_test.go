package crawler

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func limited(count int, per time.Duration) *Crawler {
	return &Crawler{Name: "Bot", Budget: Budget{Requests: Rate{count, per}}}
}

func TestABudgetIsEarnedBackEvenly(t *testing.T) {
	ledger := NewLedger()
	a := ledger.Allowance(limited(3, time.Minute), Unknown)
	for i, step := range []struct{ at, wait time.Duration }{
		{0, 0}, {0, 0}, {0, 0}, {0, 20}, {5, 15}, {20, 0}, {20, 20},
		{600, 0}, {600, 0}, {600, 0}, {600, 20}, // a long pause saves up no more than the count
	} {
		if wait := a.TakeRequest(ledger.started.Add(step.at * time.Second)); wait != step.wait*time.Second {
			t.Errorf("request %d waits %s, want %d s", i, wait, step.wait)
		}
	}
	if wait := a.TakeRender(ledger.started); wait != 0 {
		t.Errorf("a render, which has no limit, waits %s", wait)
	}
}

func TestWhoSharesAnAccount(t *testing.T) {
	ledger := NewLedger()
	take := func(c *Crawler, v Verdict, at time.Duration) time.Duration {
		return ledger.Allowance(c, v).TakeRequest(ledger.started.Add(at))
	}
	take(limited(1, 24*time.Hour), Unknown, 0)
	if wait := take(limited(1, 24*time.Hour), Unknown, 0); wait != 24*time.Hour {
		t.Errorf("after a reload with the same budget the wait is %s", wait)
	}
	if wait := take(limited(1, 24*time.Hour), Verified, 0); wait != 0 {
		t.Errorf("the verified crawler waits %s for what another has used", wait)
	}
	if first, later := take(limited(1, time.Second), Unknown, 0), take(limited(1, time.Second), Unknown, time.Second); first != time.Second || later != 0 {
		t.Errorf("after a reload with a wider budget the waits are %s and %s", first, later)
	}
}

func TestRequestsAtOnceGetNoMoreThanTheBudget(t *testing.T) {
	ledger, c := NewLedger(), limited(500, time.Hour)
	start := ledger.started.Add(time.Hour)
	var allowed atomic.Int64
	var takers sync.WaitGroup
	for range 8 {
		takers.Go(func() {
			for range 200 {
				if ledger.Allowance(c, Unknown).TakeRequest(start) == 0 {
					allowed.Add(1)
				}
			}
		})
	}
	takers.Wait()
	if allowed.Load() != 500 {
		t.Errorf("%d were allowed, want 500", allowed.Load())
	}
}
