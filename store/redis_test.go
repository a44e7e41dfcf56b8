package store

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
	"github.com/pagekiln/pagekiln/store/internal/hot"
)

func (r *rig) isHot(path string) bool {
	return r.Hot(pagetest.Key(path), []byte(pagetest.Site+path)) != nil
}

// heat waits until the report of the node's own write has come and gone.
func (r *rig) heat(path string) {
	r.t.Helper()
	testkit.Eventually(r.t, path+" to be hot", func() bool { return r.Latest(r.t.Context(), pagetest.Key(path)) != nil && r.isHot(path) })
}

func (r *rig) awaitRedis(up bool) {
	r.t.Helper()
	testkit.Eventually(r.t, fmt.Sprint("Redis to count as up: ", up), func() bool { r.read("/probe"); return r.conn.Up() == up })
}

// copyFrom does what a push does.
func (r *rig) copyFrom(from *rig, v *Variant) (deliver func() error) {
	r.t.Helper()
	parcel, err := from.Export(r.t.Context(), v.Ref())
	testkit.Must(r.t, err)
	return func() error {
		d, err := r.Unpack(parcel, 1<<20)
		if err != nil {
			return err
		}
		return r.Import(redisconn.Patient(r.t.Context()), d)
	}
}

func (r *rig) holders(path string) string {
	for _, v := range hot.VariantsOf(r.Latest(redisconn.Patient(r.t.Context()), pagetest.Key(path))) {
		return strings.Join(v.Holders(), ",")
	}
	return miss
}

func twoNodes(t *testing.T) (redis *redistest.Server, a, b *rig) {
	redis = redistest.Start(t)
	return redis, newRig(t, onRedis(redis.Addr), asPeer("a")), newRig(t, onRedis(redis.Addr), asPeer("b"))
}

func TestASettingMakesAKeyDeletedInRedisRemoveItsPage(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	r := newRig(t, onRedis(redis.Addr), func(c *config.Config) { c.Redis.DeleteRemovesPage = true })
	r.put("/a", "a")
	r.heat("/a")
	if got := redis.Command("DEL", fmt.Sprintf("cache:1:1:%016x", pagetest.Key("/a").Hash)); got != "1" {
		t.Fatalf("DEL: %s; keys: %s", got, redis.Command("KEYS", "*"))
	}
	testkit.Eventually(t, "the page to cool without a look-up", func() bool { return !r.isHot("/a") })
	r.want("/a", miss)
	if files := r.onDisk(); len(files) > 0 {
		t.Errorf("on disk: %v", files)
	}
}

func TestEveryRedisKeyExpires(t *testing.T) {
	t.Parallel()
	redis, r, _ := twoNodes(t)
	r.put("/a", "a")
	r.purge(Purge{URLs: pagetest.URLs("/b")})
	keys := strings.Fields(redis.Command("KEYS", "*"))
	if len(keys) != 4 {
		t.Errorf("keys: %v", keys)
	}
	for _, key := range keys {
		if ttl, _ := strconv.Atoi(redis.Command("TTL", key)); ttl <= 0 {
			t.Errorf("%s never expires", key)
		}
	}
}

func TestLocalHitsAndFillsGoOnWithoutRedis(t *testing.T) {
	t.Parallel()
	type server = redistest.Server
	for name, fault := range map[string]struct{ begin, end func(*server) }{
		"frozen":  {(*server).Freeze, (*server).Thaw},
		"killed":  {(*server).Kill, (*server).Restart},
		"flushed": {func(s *server) { s.Command("FLUSHALL") }, func(*server) {}},
		"full": {
			func(s *server) { s.Command("CONFIG", "SET", "maxmemory", "1") },
			func(s *server) { s.Command("CONFIG", "SET", "maxmemory", "0") },
		},
	} {
		t.Run(name, func(t *testing.T) {
			redis, a, b := twoNodes(t)
			a.put("/cold", "cold")
			a.restart()
			a.put("/hot", "hot")
			fault.begin(redis)
			a.want("/hot", "hot")
			a.want("/cold", "cold")
			a.put("/during", "during")
			a.want("/during", "during")
			_, err := a.Purge(t.Context(), Purge{Host: 1, Dims: []int{1}, URLs: pagetest.URLs("/other")})
			if name != "flushed" && !errors.Is(err, ErrUnrecorded) {
				t.Errorf("a purge: %v", err)
			}
			fault.end(redis)
			for _, path := range []string{"/hot", "/cold", "/during"} {
				testkit.Eventually(t, "the other node to learn of "+path, func() bool { return b.holders(path) == "a" })
				a.want(path, path[1:])
			}
		})
	}
}

func TestRedisMayBeAbsentAtStart(t *testing.T) {
	t.Parallel()
	redis := redistest.New(t)
	r := newRig(t, onRedis(redis.Addr))
	r.put("/a", "a")
	r.want("/a", "a")
	redis.Restart()
	testkit.Eventually(t, "the entry to be published", func() bool { return redis.Command("EXISTS", redisconn.EntryKey(pagetest.Key("/a"))) == "1" })
	r.want("/a", "a")
}

func TestAPurgeReachesOtherNodesAndTheirRunningFills(t *testing.T) {
	t.Parallel()
	eachScope(t, func(t *testing.T, p Purge) {
		_, a, b := twoNodes(t)
		b.put("/blog/a", "disk", pagetest.Tagged("news"))
		b.put("/blog/a", "memory", pagetest.Tagged("news"), pagetest.Varying("x"), pagetest.OptIn)
		b.heat("/blog/a")
		ticket := b.Begin()
		a.purge(p)
		if _, err := b.Put(t.Context(), ticket, pagetest.Entry("/blog/a", "", pagetest.Tagged("news")), nil); !errors.Is(err, ErrPurged) {
			t.Errorf("the running fill: %v", err)
		}
		b.await("/blog/a", miss)
	})
}

func TestAPurgeIsNotUndone(t *testing.T) {
	t.Parallel()
	for name, after := range map[string]func(redis *redistest.Server, purge func(), b *rig){
		"by a returning node": func(_ *redistest.Server, purge func(), b *rig) {
			b.stop()
			purge()
			b.start()
		},
		"by a returning node after a flush": func(redis *redistest.Server, purge func(), b *rig) {
			b.stop()
			purge()
			redis.Command("FLUSHALL")
			b.start()
			for _, v := range hot.VariantsOf(b.find("/blog/a")) {
				if v.Fresh(time.Now()) {
					b.t.Error("it is fresh before the log has been written back")
				}
			}
			b.await("/blog/a", miss)
		},
		"by a node that was away for longer than the log reaches": func(redis *redistest.Server, purge func(), b *rig) {
			b.stop()
			purge()
			redis.Command("XTRIM", redisconn.PurgesKey("log"), "MAXLEN", "0")
			b.start()
		},
		"by a flush": func(redis *redistest.Server, purge func(), b *rig) {
			purge()
			redis.Command("FLUSHALL")
			b.await("/blog/a", miss)
		},
		"by Redis going back to an older state": func(redis *redistest.Server, purge func(), b *rig) {
			redis.Command("SAVE")
			b.stop()
			purge()
			redis.Restart()
			b.start()
			b.await("/blog/a", miss)
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachScope(t, func(t *testing.T, p Purge) {
				redis, a, b := twoNodes(t)
				b.put("/blog/a", "old", pagetest.Tagged("news"))
				after(redis, func() { a.purge(p) }, b)
				b.want("/blog/a", miss)
				a.want("/blog/a", miss)
			})
		})
	}
}

func TestALatePushIsRefused(t *testing.T) {
	t.Parallel()
	eachScope(t, func(t *testing.T, p Purge) {
		_, a, b := twoNodes(t)
		deliver := b.copyFrom(a, a.put("/blog/a", "old", pagetest.Tagged("news")))
		a.purge(p)
		if err := deliver(); !errors.Is(err, ErrPurged) {
			t.Errorf("got %v", err)
		}
		b.want("/blog/a", miss)
	})
}

func TestRemoveWithoutRedisReachesTheOthersLater(t *testing.T) {
	t.Parallel()
	redis, a, b := twoNodes(t)
	testkit.Must(t, b.copyFrom(a, a.put("/a", "a"))())
	redis.Kill()
	if err := a.Remove(t.Context(), pagetest.Key("/a"), pagetest.Site+"/a"); !errors.Is(err, ErrUnrecorded) {
		t.Errorf("got %v", err)
	}
	a.want("/a", miss)
	redis.Restart()
	b.await("/a", miss)
}

func TestRedisNamesOnlyRealHolders(t *testing.T) {
	t.Parallel()
	_, a, b := twoNodes(t)
	body := pagetest.Prose(1, 9000)
	v := a.put("/a", body)
	b.want("/a", noCopy)
	testkit.Must(t, b.copyFrom(a, v)())
	if b.want("/a", body); a.holders("/a") != "a,b" {
		t.Errorf("after a push: %s", a.holders("/a"))
	}
	testkit.Must(t, damages["corrupted"](a.fileOf(v)))
	if _, err := a.Export(t.Context(), v.Ref()); !errors.Is(err, ErrMissing) || b.holders("/a") != "b" {
		t.Errorf("with a damaged file: %v, held by %s", err, b.holders("/a"))
	}
	removed, err := a.Prune(t.Context(), 1, func(node string) bool { return node == "b" })
	if removed != 1 || err != nil || a.holders("/a") != miss {
		t.Errorf("pruned %d, %v; held by %s", removed, err, a.holders("/a"))
	}
}

func TestAnOlderLocalCopyStaysBehindANewerRemoteOneAsStale(t *testing.T) {
	t.Parallel()
	_, a, b := twoNodes(t)
	b.put("/a", "old")
	newer := a.put("/a", "new")
	vs := b.Latest(t.Context(), pagetest.Key("/a")).Variants
	if len(vs) != 2 || vs[0].Ref() != newer.Ref() || vs[1].Expires.After(newer.Created.Add(1e9)) || b.bodyOf(vs[1], page.Identity) != "old" {
		t.Fatalf("got %+v", vs)
	}
}

func TestNodesThatShareRedisButNoPagesEachKeepTheirOwn(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	named := func(id string) setting { return func(c *config.Config) { c.NodeID = id } }
	a, b := newRig(t, onRedis(redis.Addr), named("a")), newRig(t, onRedis(redis.Addr), named("b"))
	a.put("/a", "of a")
	b.want("/a", miss)
	b.put("/a", "of b")
	a.heat("/a")
	a.want("/a", "of a")
	b.want("/a", "of b")
	b.purge(Purge{URLs: pagetest.URLs("/a")})
	a.await("/a", miss)
}

func TestRedisCluster(t *testing.T) {
	t.Parallel()
	masters, addr := redistest.StartCluster(t)
	for _, master := range masters {
		master.Command("ACL", "SETUSER", "default", "-role")
	}
	a, b := newRig(t, onRedis(addr), asPeer("a")), newRig(t, onRedis(addr), asPeer("b"))
	for i := range 60 {
		a.put(fmt.Sprint("/", i%2, "/", i), "x")
	}
	for _, master := range masters {
		if master.Command("KEYS", "cache:*") == "" {
			t.Errorf("%s has no records", master.Addr)
		}
	}
	if listed, purged := len(b.listAll(Query{Limit: 7})), b.purge(Purge{Prefixes: pagetest.URLs("/1/")}); listed != 60 || purged != 30 {
		t.Errorf("listed %d, purged %d", listed, purged)
	}
	a.await("/1/1", miss)
	a.want("/0/0", "x")
}

func TestSentinelFailover(t *testing.T) {
	t.Parallel()
	master, replica, sentinel := redistest.StartSentinel(t)
	viaSentinel := func(c *config.Config) { c.Redis.Addr, c.Redis.SentinelMaster = sentinel.Addr, redistest.MasterName }
	a, b := newRig(t, viaSentinel, asPeer("a")), newRig(t, viaSentinel, asPeer("b"))
	a.put("/kept", "kept")
	a.put("/purged", "purged")
	testkit.Eventually(t, "replication", func() bool { return replica.Command("EXISTS", redisconn.EntryKey(pagetest.Key("/purged"))) == "1" })
	master.Kill()
	a.awaitRedis(false)
	a.want("/kept", "kept")
	testkit.Eventually(t, "a purge to be recorded", func() bool {
		_, err := b.Purge(t.Context(), Purge{Host: 1, Dims: []int{1}, URLs: pagetest.URLs("/purged")})
		return err == nil
	})
	a.await("/purged", miss)
	a.want("/kept", "kept")
}

func (r *rig) setInRedis(k page.Key, value []byte) {
	r.t.Helper()
	testkit.Must(r.t, r.conn.Do(redisconn.Patient(r.t.Context()), func(ctx context.Context, c rueidis.Client) error {
		return c.Do(ctx, c.B().Set().Key(redisconn.EntryKey(k)).Value(string(value)).Build()).Error()
	}))
}
