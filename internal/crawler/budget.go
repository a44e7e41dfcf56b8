package crawler

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"
)

// Budget is what a crawler may have of one node. The zero Budget allows everything.
type Budget struct {
	Block             bool
	Requests, Renders Rate
}

func (b Budget) String() string {
	switch {
	case b.Block:
		return "block"
	case b == Budget{}:
		return "allow"
	}
	return fmt.Sprintf("requests: %s, renders: %s", b.Requests, b.Renders)
}

// Rate allows Count things in each Per, all of them at once if none was used before.
// The zero Rate is no limit.
type Rate struct {
	Count int
	Per   time.Duration
}

func (r Rate) String() string {
	if r.Per == 0 {
		return "no limit"
	}
	return fmt.Sprintf("%d/%s", r.Count, map[time.Duration]string{time.Second: "s", time.Minute: "m", time.Hour: "h", 24 * time.Hour: "d"}[r.Per])
}

// Ledger holds what each crawler has used of its budget. It outlasts a reload.
type Ledger struct {
	started  time.Time
	accounts *xsync.Map[accountKey, *account] // bounded by the names in the catalogue
}

// A verified crawler has an account of its own, so that those who only claim its
// name cannot use up its budget.
type accountKey struct {
	name     string
	verified bool
}

// account holds, for each rate, the time at which all that was used has been earned
// back, in nanoseconds from Ledger.started.
type account struct{ requests, renders atomic.Int64 }

// NewLedger returns a ledger in which nothing has been used.
func NewLedger() *Ledger { return &Ledger{time.Now(), xsync.NewMap[accountKey, *account]()} }

// Allowance is one crawler's budget with its account. The zero Allowance allows everything.
type Allowance struct {
	budget  *Budget
	account *account
	started *time.Time
}

// Allowance returns that of a crawler.
func (l *Ledger) Allowance(c *Crawler, v Verdict) Allowance {
	if c.Budget == (Budget{}) {
		return Allowance{}
	}
	a, _ := l.accounts.LoadOrCompute(accountKey{c.Name, v == Verified}, func() (*account, bool) { return new(account), false })
	return Allowance{&c.Budget, a, &l.started}
}

// TakeRequest uses one request and returns 0, or else returns how long until there is one.
func (a Allowance) TakeRequest(now time.Time) (wait time.Duration) {
	if a.budget == nil {
		return 0
	}
	return a.budget.Requests.take(&a.account.requests, now.Sub(*a.started))
}

// TakeRender is TakeRequest for a render.
func (a Allowance) TakeRender(now time.Time) (wait time.Duration) {
	if a.budget == nil {
		return 0
	}
	return a.budget.Renders.take(&a.account.renders, now.Sub(*a.started))
}

// ReturnRender undoes a TakeRender that returned 0.
func (a Allowance) ReturnRender() {
	if a.budget != nil && a.budget.Renders.Count > 0 {
		a.account.renders.Add(-int64(a.budget.Renders.Per) / int64(a.budget.Renders.Count))
	}
}

// take is the generic cell rate algorithm. x/time/rate would put a lock on the hit path.
func (r Rate) take(earnedAt *atomic.Int64, now time.Duration) (wait time.Duration) {
	switch {
	case r.Per == 0:
		return 0
	case r.Count == 0:
		return r.Per
	}
	cost := r.Per / time.Duration(r.Count)
	for {
		before := earnedAt.Load()
		// After a reload has shortened Per, no more than the new one is owed.
		owed := min(max(time.Duration(before)-now, 0), r.Per)
		if wait = max(owed+cost-r.Per, 0); wait == 0 {
			owed += cost
		} else if now+owed == time.Duration(before) {
			return wait
		}
		if earnedAt.CompareAndSwap(before, int64(now+owed)) {
			return wait
		}
	}
}

// Exempts reports whether a path is served whatever the budget. Crawlers take a 403 for
// robots.txt as "all is allowed", and a 429 as "nothing is" (RFC 9309, section 2.3.1).
func Exempts(path []byte) bool { return string(path) == "/robots.txt" }
