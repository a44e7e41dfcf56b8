package store

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
	"github.com/pagekiln/pagekiln/store/internal/kv"
)

// awaitLog waits until the node has read the whole log, and has nothing left to write back.
func (r *rig) awaitLog() {
	r.t.Helper()
	testkit.Eventually(r.t, r.cfg.NodeID+" to be in step with the log", func() bool {
		ctx := redisconn.Patient(r.t.Context())
		return r.purgeLog.CatchUp(ctx) == nil && r.purgeLog.WriteBack(ctx) == nil && r.purgeLog.CatchUp(ctx) == nil
	})
}

// purgeAt purges as a node does whose clock shows the given time.
func (r *rig) purgeAt(p Purge, at time.Time) {
	r.t.Helper()
	p.Host, p.Dims = 1, []int{1}
	m := p.mark()
	m.At = at
	testkit.Must(r.t, r.announce(redisconn.Patient(r.t.Context()), m))
}

// setClockBack restarts the node as it would after the machine's clock has gone back so far.
func (r *rig) setClockBack(by time.Duration) {
	r.t.Helper()
	r.editIndex(func(db *kv.DB) {
		var lastTick, doubt uint64
		db.LoadState("trust", &lastTick, &doubt)
		db.SaveState("trust", lastTick+uint64(by), doubt)
	})
	r.start()
}

// forgetPurges leaves the history as it is a day later.
func (r *rig) forgetPurges() {
	r.t.Helper()
	marks := r.history.Marks()
	err := r.cleaner.Sweep(r.t.Context())
	testkit.Must(r.t, err)
	r.history.Forget(marks, time.Now().Add(time.Hour))
}

// setStampsAhead leaves the log as a Redis does whose clock is so far ahead.
func setStampsAhead(redis *redistest.Server, by time.Duration) {
	redis.Command("HINCRBY", redisconn.PurgesKey("head"), "stamp", fmt.Sprint(by.Microseconds()))
}

func logLength(redis *redistest.Server) string {
	return redis.Command("XLEN", redisconn.PurgesKey("log"))
}

func TestTheLogIsReadWhenRedisWillNotReportChanges(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string][]string{
		"full":           {"CONFIG", "SET", "maxmemory", "1"},
		"MULTI denied":   {"ACL", "SETUSER", "default", "-multi"},
		"caching denied": {"ACL", "SETUSER", "default", "-client", "+client|tracking"},
	} {
		t.Run(name, func(t *testing.T) {
			redis, a, b := twoNodes(t)
			b.put("/purged", "old")
			b.put("/kept", "kept")
			b.stop()
			a.purge(Purge{URLs: pagetest.URLs("/purged")})
			redis.Command(fault...)
			b.start()
			b.want("/purged", miss)
			b.want("/kept", "kept")
		})
	}
}

func TestANodeThatCannotReadTheLogSaysSo(t *testing.T) {
	t.Parallel()
	redis, a, _ := twoNodes(t)
	if s := a.Stats(); s.PurgeDoubt != "" || !s.IndexUp {
		t.Errorf("a healthy node: %+v", s)
	}
	redis.Command("ACL", "SETUSER", "default", "-evalsha", "-eval")
	testkit.Eventually(t, "the doubt", func() bool { s := a.Stats(); return strings.Contains(s.PurgeDoubt, "NOPERM") && !s.IndexUp })
	redis.Command("ACL", "SETUSER", "default", "+@all")
	testkit.Eventually(t, "its end", func() bool { return a.Stats().PurgeDoubt == "" })
}

func TestANodeStartsAndServesOnARedisThatEvictsEverything(t *testing.T) {
	t.Parallel()
	redis, a, _ := twoNodes(t)
	redis.Command("CONFIG", "SET", "maxmemory-policy", "volatile-lru")
	redis.Command("CONFIG", "SET", "maxmemory", "1")
	a.restart()
	a.put("/a", "a")
	a.want("/a", "a")
	testkit.Eventually(t, "the doubt", func() bool { return strings.Contains(a.Stats().PurgeDoubt, "maxmemory") })
	if _, err := a.Purge(redisconn.Patient(t.Context()), Purge{Host: 1, Dims: []int{1}, All: true}); !errors.Is(err, ErrUnrecorded) {
		t.Errorf("a purge that no other node will see: %v", err)
	}
}

func TestARecordThatRedisForgetsIsEnteredAgain(t *testing.T) {
	t.Parallel()
	for name, forget := range map[string]func(*redistest.Server){
		"an older dump": (*redistest.Server).Restart,
		"eviction": func(redis *redistest.Server) {
			redis.Command("CONFIG", "SET", "maxmemory-policy", "volatile-lru")
			redis.Command("CONFIG", "SET", "maxmemory", "1")
			testkit.Eventually(t, "the eviction", func() bool { return redis.Command("KEYS", "cache:*") == "" })
			redis.Command("CONFIG", "SET", "maxmemory", "0")
		},
	} {
		t.Run(name, func(t *testing.T) {
			redis, a, b := twoNodes(t)
			redis.Command("SAVE")
			a.put("/a", "a")
			forget(redis)
			testkit.Eventually(t, "the other node to learn of it", func() bool { return a.holders("/a") == "a" && b.holders("/a") == "a" })
			a.want("/a", "a")
		})
	}
}

func TestAPageThatHasMovedDoesNotComeBackWhenRedisForgetsThat(t *testing.T) {
	t.Parallel()
	redis, a, b := twoNodes(t)
	a.put("/a", "old")
	b.put("/a", "", func(e *page.Entry) { e.Status = 301 })
	a.holders("/a")
	redis.Command("DEL", redisconn.EntryKey(pagetest.Key("/a")))
	if files := a.onDisk(); len(files) > 0 || a.holders("/a") == "a" {
		t.Errorf("on disk: %v", files)
	}
}

func TestAJoiningNodeWritesNothingAndCostsNoPage(t *testing.T) {
	t.Parallel()
	redis, a, b := twoNodes(t)
	redis.Restart()
	a.awaitLog()
	b.awaitLog()
	a.purge(Purge{URLs: pagetest.URLs("/one")})
	a.purge(Purge{URLs: pagetest.URLs("/two")})
	b.awaitLog()
	redis.Command("XTRIM", redisconn.PurgesKey("log"), "MAXLEN", "1")
	b.put("/kept", "kept")

	newRig(t, onRedis(redis.Addr), asPeer("c")).awaitLog()
	b.awaitLog()
	if b.want("/kept", "kept"); logLength(redis) != "1" {
		t.Errorf("the log has grown to %s notices", logLength(redis))
	}
}

func TestAfterALossWhileItWasStoppedANodeKeepsItsPagesInDoubt(t *testing.T) {
	t.Parallel()
	redis, a, b := twoNodes(t)
	stale := func(e *page.Entry) { e.StaleWhileRefresh = time.Hour }
	b.put("/a", "a", stale)
	b.put("/b", "b", stale)
	b.stop()
	a.purge(Purge{URLs: pagetest.URLs("/other")})
	a.stopWorkers()
	redis.Command("FLUSHALL")
	b.start()
	b.restart()
	v, now := b.find("/a").Variants[0], time.Now()
	if b.want("/a", "a"); v.Refreshable(now) || !v.CoversFailure(now) || b.Stats().PurgeDoubt == "" {
		t.Errorf("a page in doubt: %+v, on a node that says %q", v.Entry, b.Stats().PurgeDoubt)
	}
	if _, err := b.Export(t.Context(), v.Ref()); err == nil {
		t.Error("it was given to a peer")
	}
	if b.put("/b", "new"); !b.find("/b").Variants[0].Fresh(time.Now()) {
		t.Error("a new fill is in doubt too")
	}

	a.awaitLog()
	if b.awaitLog(); !b.find("/a").Variants[0].Fresh(time.Now()) || b.Stats().PurgeDoubt != "" {
		t.Errorf("still in doubt: %q", b.Stats().PurgeDoubt)
	}
}

func TestDoubtEndsWithTheLastOldPage(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	r := newRig(t, onRedis(redis.Addr))
	r.put("/a", "old")
	r.stop()
	redis.Restart()
	r.start()
	for _, doubted := range []bool{true, false} {
		err := r.cleaner.Sweep(t.Context())
		if testkit.Must(t, err); doubted != (r.Stats().PurgeDoubt != "") {
			t.Errorf("in doubt: %q, want %v", r.Stats().PurgeDoubt, doubted)
		}
		r.put("/a", "new")
	}
}

func TestClocksDoNotMatter(t *testing.T) {
	t.Parallel()
	redis, a, b := twoNodes(t)
	b.put("/a", "a")
	a.purgeAt(Purge{URLs: pagetest.URLs("/a"), Soft: true}, time.Now().Add(30*time.Second))
	if b.awaitLog(); b.find("/a").Variants[0].Fresh(time.Now()) {
		t.Error("a soft purge from a clock that is ahead left the page fresh")
	}

	b.setClockBack(time.Hour)
	b.put("/before", "before")
	b.stop()
	a.purge(Purge{URLs: pagetest.URLs("/before")})
	redis.Command("XTRIM", redisconn.PurgesKey("log"), "MAXLEN", "0")
	b.start()
	b.want("/before", miss)
	b.put("/after", "after")
	b.want("/after", "after")
}

func TestARewindCostsPagesOnlyIfItLosesAPurgeThatIsForgotten(t *testing.T) {
	t.Parallel()
	for want, forgetTheLostOne := range map[string]bool{"kept": false, miss: true} {
		for _, earlierLoss := range []bool{false, true} {
			t.Run(fmt.Sprint(want, ", after an earlier loss: ", earlierLoss), func(t *testing.T) {
				redis, a, b := twoNodes(t)
				if earlierLoss {
					redis.Command("FLUSHALL")
					a.awaitLog()
					b.awaitLog()
				}
				a.purge(Purge{URLs: pagetest.URLs("/old")})
				a.forgetPurges()
				b.put("/kept", "kept")
				b.stop()
				redis.Command("SAVE") // b's place survives, so it will not notice the rewind
				if a.purge(Purge{URLs: pagetest.URLs("/lost")}); forgetTheLostOne {
					a.forgetPurges()
				}
				redis.Restart()
				a.awaitLog()
				b.start()
				b.want("/kept", want)
			})
		}
	}
}

func TestARewindOfATrimmedLogCostsNoPage(t *testing.T) {
	t.Parallel()
	redis, a, _ := twoNodes(t)
	a.purge(Purge{URLs: pagetest.URLs("/one")})
	a.purge(Purge{URLs: pagetest.URLs("/two")})
	redis.Command("XTRIM", redisconn.PurgesKey("log"), "MAXLEN", "1")
	redis.Command("SAVE")
	a.purge(Purge{URLs: pagetest.URLs("/three")})
	a.put("/kept", "kept")
	redis.Restart()
	a.awaitLog()
	a.want("/kept", "kept")
}

func TestPurgesThatWereForgottenBeforeANodeJoinedCostItNoPage(t *testing.T) {
	t.Parallel()
	redis, a, b := twoNodes(t)
	b.stop()
	a.purge(Purge{URLs: pagetest.URLs("/old")})
	a.forgetPurges()
	a.stop()
	redis.Command("FLUSHALL")
	c := newRig(t, onRedis(redis.Addr), asPeer("c"))
	c.put("/kept", "kept")
	a.start()
	a.awaitLog()
	c.awaitLog()
	c.want("/kept", "kept")
}

func TestAPurgeHoldsWhenTheNextRedisHasAClockThatIsBehind(t *testing.T) {
	t.Parallel()
	redis, a, b := twoNodes(t)
	b.stop()
	setStampsAhead(redis, time.Hour)
	a.purge(Purge{URLs: pagetest.URLs("/other")})
	a.put("/a", "old")
	a.stop()
	redis.Command("FLUSHALL")
	newRig(t, onRedis(redis.Addr), asPeer("c")).purge(Purge{URLs: pagetest.URLs("/a")})
	a.start()
	a.awaitLog()
	a.want("/a", miss)
}
