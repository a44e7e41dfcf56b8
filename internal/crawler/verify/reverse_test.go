package verify

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// resolver stands in for the queries, so that tests can run on synctest's clock.
// It takes 100 ms, and confirms the addresses of 192.0.2.0/24.
type resolver struct {
	asked        atomic.Int64
	fails, empty atomic.Bool
}

func withResolver(t *testing.T) (*fixture, *resolver) {
	f, r := newFixture(t, ""), &resolver{}
	f.names.resolve = func(_ context.Context, _ *dnsSettings, addr netip.Addr) ([]string, error) {
		r.asked.Add(1)
		time.Sleep(100 * time.Millisecond)
		switch {
		case r.fails.Load():
			return nil, errors.New("timeout")
		case netip.MustParsePrefix("192.0.2.0/24").Contains(addr) && !r.empty.Load():
			return []string{"a.bot.test"}, nil
		}
		return nil, nil
	}
	f.apply(named("bot.test"))
	return f, r
}

// wantNow checks the verdict without waiting for anything.
func (f *fixture) wantNow(addr string, want Result) {
	f.t.Helper()
	want.Crawler = f.bot
	if got := f.Judge(f.from(addr), time.Now()); got != want {
		f.t.Errorf("%s is %s (pending: %v), want %s (%v)", addr, got.Verdict, got.Pending, want.Verdict, want.Pending)
	}
}

var underWay = Result{Verdict: unknown, Pending: true}

func TestRequestsShareOneLookup(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f, r := withResolver(t)
		began := time.Now()
		f.wantNow("192.0.2.1", underWay)
		f.wantNow("192.0.2.1", underWay)
		if got := f.Await(f.from("192.0.2.1")); got.Verdict != verified || time.Since(began) != 100*time.Millisecond || r.asked.Load() != 1 {
			t.Errorf("%+v after %v and %d look-ups", got, time.Since(began), r.asked.Load())
		}
	})
}

func TestAnswersAreRenewedAndForgotten(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const bot, stranger = "192.0.2.1", "198.51.100.1"
		f, r := withResolver(t)
		f.want(bot, verified)
		f.want(stranger, impostor)
		time.Sleep(renewNo)
		f.wantNow(stranger, Result{Verdict: impostor})
		f.want(bot, verified)
		if r.asked.Load() != 3 {
			t.Errorf("%d look-ups, want one renewal", r.asked.Load())
		}

		r.fails.Store(true)
		time.Sleep(2 * time.Hour)
		f.wantNow(stranger, underWay)
		f.wantNow(bot, Result{Verdict: verified})
		f.want(bot, verified)
		f.want(stranger, unknown)
		if r.asked.Load() != 5 {
			t.Errorf("%d look-ups, want failures to be remembered", r.asked.Load())
		}
		time.Sleep(forgetYes)
		f.want(bot, unknown)

		r.fails.Store(false)
		time.Sleep(retryDNS)
		f.want(bot, verified)
		r.empty.Store(true)
		time.Sleep(renewYes)
		f.want(bot, impostor)
	})
}

func TestNewDomainsKeepAYesButNotANo(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f, _ := withResolver(t)
		f.want("192.0.2.1", verified)
		f.want("198.51.100.1", impostor)
		f.apply(named("bot.test", "new.test"))
		f.wantNow("192.0.2.1", Result{Verdict: verified})
		f.wantNow("198.51.100.1", underWay)
		f.apply(named("new.test"))
		f.want("192.0.2.1", impostor)
	})
}

func TestRenewalsAreBounded(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f, _ := withResolver(t)
		for i := range 100 {
			f.want(fmt.Sprint("192.0.2.", i), verified)
		}
		time.Sleep(renewYes)
		for i := range 100 {
			f.wantNow(fmt.Sprint("192.0.2.", i), Result{Verdict: verified})
		}
		if n := f.names.running.Size(); n != maxRenewals+maxPerNetwork {
			t.Errorf("%d look-ups at once", n)
		}
	})
}

func TestFloodOfAddresses(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f, r := withResolver(t)
		f.names.others.limit = 100
		flood := func(format string) int64 {
			before := r.asked.Load()
			for i := range 2 * maxLookups {
				f.Judge(f.from(fmt.Sprintf(format, i)), time.Now())
			}
			synctest.Wait()
			return r.asked.Load() - before
		}
		if n := flood("2001:db8:0:%x::1"); n != maxPerNetwork {
			t.Errorf("one network got %d look-ups at once", n)
		}
		f.wantNow("192.0.2.1", underWay)
		f.settle()

		time.Sleep(renewYes)
		if n := flood("2001:db8:%x::2"); n != maxLookups {
			t.Errorf("%d look-ups at once", n)
		}
		f.wantNow("198.51.100.1", Result{Verdict: unknown})
		f.wantNow("192.0.2.1", Result{Verdict: verified})
		if _, renewing := f.names.running.Load(netip.MustParseAddr("192.0.2.1")); !renewing {
			t.Error("the flood kept a real crawler from being renewed")
		}
		f.settle()
		f.wantNow("192.0.2.1", Result{Verdict: verified})
		f.Close()
		if d := f.names; d.others.answers.Size() != 100 || d.lookups+d.renewals+len(d.byNetwork) != 0 {
			t.Errorf("%d are remembered; %d, %d and %v are still counted", d.others.answers.Size(), d.lookups, d.renewals, d.byNetwork)
		}
	})
}
