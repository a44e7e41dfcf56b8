package shardnet

import (
	"errors"
	"log/slog"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

func TestACleanStopLeavesAtOnceAndADeadNodeIsNoticed(t *testing.T) {
	t.Parallel()
	redis, nodes := startNodes(t, 3)
	nodes[2].Leave()
	if len(nodes[0].Members()) != 2 {
		t.Errorf("after a clean stop: %+v", nodes[0].Members())
	}
	nodes[1].crash()
	testkit.Eventually(t, "the dead node to be dropped", func() bool { return len(nodes[0].Members()) == 1 })
	if ttl, _ := strconv.Atoi(redis.Command("TTL", membersKey)); ttl <= 0 {
		t.Error("the members never expire")
	}
}

func TestTheRosterDropsASilentNodeWithinFiveSecondsButNotForRedisFaults(t *testing.T) {
	r := roster{log: slog.New(slog.DiscardHandler), absent: map[string]*absence{}}
	now, b := time.Now(), Member{ID: "b"}
	step := func(after time.Duration, seen map[string]memberRecord, members int, lost bool) {
		t.Helper()
		now = now.Add(after)
		r.update(seen, now)
		if len(r.peers()) != members || r.lost("b", 15*time.Second, now) != lost {
			t.Fatalf("%d peers, lost: %v; want %d, %v", len(r.peers()), !lost, members, lost)
		}
	}
	silentFor := func(age time.Duration) map[string]memberRecord {
		return map[string]memberRecord{"b": {Member: b, age: age}}
	}
	step(0, silentFor(0), 1, false)
	r.loseContact()
	step(time.Hour, silentFor(time.Hour), 1, false) // Redis is back, and b has yet to notice
	r.loseContact()
	step(time.Second, nil, 1, false) // flushed
	step(time.Second, silentFor(0), 1, false)
	step(time.Minute, silentFor(5*time.Second-heartbeatInterval), 0, false)
	step(14*time.Second, silentFor(time.Minute), 0, false)
	step(time.Second, silentFor(time.Minute), 0, true)
	if first, second := r.newlyLost(15*time.Second, now), r.newlyLost(15*time.Second, now); len(first) != 1 || second != nil {
		t.Errorf("reported as lost: %v, then %v", first, second)
	}
}

func TestANameInUseIsRefusedUntilItsNodeDies(t *testing.T) {
	t.Parallel()
	redis, nodes := startNodes(t, 2)
	_, err := joinNode(t, redis.Addr, "a")
	if err == nil || !strings.Contains(err.Error(), `eg_id "a" is already in use by the node at `+nodes[0].link.Addr) {
		t.Fatalf("got %v", err)
	}
	if m := nodes[1].Members()[0]; m.Addr != nodes[0].link.Addr {
		t.Errorf("the first node was displaced: %+v", m)
	}
	nodes[0].crash()
	successor := startNode(t, redis.Addr, "a")
	testkit.Eventually(t, "the successor to be known", func() bool { return nodes[1].Members()[0].Addr == successor.link.Addr })
}

func TestAClusterWithoutAKeyIsRefused(t *testing.T) {
	t.Parallel()
	_, err := joinNode(t, redistest.Start(t).Addr, "a", func(c *config.Config, _ *Chrome) { c.Internal.AuthKey = "" })
	if !errors.Is(err, ErrNoKey) {
		t.Errorf("got %v", err)
	}
}

func TestANodeWithAnotherKeyGetsNothing(t *testing.T) {
	t.Parallel()
	redis, nodes := startNodes(t, 1)
	v := nodes[0].put("/a", bodyOf("/a"))
	stranger := startNode(t, redis.Addr, "b", func(c *config.Config, _ *Chrome) { c.Internal.AuthKey = "secre" })
	if _, err := stranger.client.exchange(t.Context(), nodes[0].members.addr.get(), pullFrame(v.Ref())); statusOf(err) != 401 || strings.Contains(err.Error(), "secre") {
		t.Errorf("got %v", err)
	}
	stranger.awaitMembers("b")
}

func TestTheClusterFormsAgainWhenRedisReturns(t *testing.T) {
	t.Parallel()
	redis := redistest.New(t)
	a, b := startNode(t, redis.Addr, "a"), startNode(t, redis.Addr, "b")
	a.fill("/early", sharding(2, config.HashModulo))
	release, _ := a.Lock(t.Context(), keyOf("/early"))
	release()
	redis.Restart()
	a.awaitMembers("ab")
	testkit.Eventually(t, "the push to be made up for", func() bool { return b.holders("/early") == "ab" })

	for _, fault := range []func(){func() { redis.Command("FLUSHALL") }, redis.Restart} {
		fault()
		testkit.Eventually(t, "both heartbeats and both copies", func() bool {
			if ids := a.memberIDs(); ids != "ab" {
				t.Fatalf("meanwhile the members were %s", ids)
			}
			return redis.Command("HLEN", membersKey) == "2" && b.holders("/early") == "ab"
		})
	}
}

// onAllInterfaces leaves a node to find its own address.
func onAllInterfaces(c *config.Config, _ *Chrome) { c.Internal.Listen, c.Internal.Advertise = ":0", "" }

func TestANodeStartsBeforeTheNameOfRedisResolvesAndJoinsLater(t *testing.T) {
	redis := redistest.Start(t)
	name, publish := redis.Named(t)
	a, b := startNode(t, name, "a", onAllInterfaces), startNode(t, redis.Addr, "b")
	if a.members.redis.Up() || b.memberIDs() != "b" {
		t.Fatalf("the name resolves already; the members are %s", b.memberIDs())
	}
	publish()
	b.awaitMembers("ab")
	if got := b.Members()[0].Addr; got != "127.0.0.1:"+strconv.Itoa(a.members.addr.port) || got != a.Members()[0].Addr {
		t.Errorf("the node is known as %s, and to itself as %s", got, a.Members()[0].Addr)
	}
}

func TestANodeJoinsThoughTheNameOfTheFirstSentinelDoesNotResolve(t *testing.T) {
	sentinel := redistest.Start(t).StartSentinel()
	unknown, _ := sentinel.Named(t)
	viaSentinel := func(c *config.Config, _ *Chrome) { c.Redis.SentinelMaster = redistest.MasterName }
	startNode(t, unknown+", "+sentinel.Addr, "a", onAllInterfaces, viaSentinel)
	startNode(t, sentinel.Addr, "b", viaSentinel).awaitMembers("ab")
}
