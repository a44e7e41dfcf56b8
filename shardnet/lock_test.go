package shardnet

import (
	"context"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

// queueUp has n wait for the lock of /a, and reports whether it then knew the page.
func (n *testNode) queueUp() (found chan bool) {
	found = make(chan bool, 1)
	go func() {
		release, waited := n.Lock(n.patient(), keyOf("/a"))
		defer release()
		found <- waited && n.store.Lookup(n.patient(), keyOf("/a"), "https://example.com/a") != nil
	}()
	testkit.Eventually(n.t, "the node to wait", func() bool { return n.Stats().LockWaits > 0 })
	return found
}

func TestWaitersAreWokenNotPollingAndSeeTheHoldersPage(t *testing.T) {
	t.Parallel()
	redis, nodes := startNodes(t, 3)
	nodes[1].store.Lookup(t.Context(), keyOf("/a"), "https://example.com/a") // caches the miss
	redis.Command("CONFIG", "RESETSTAT")
	start := time.Now()
	release, waited := nodes[0].Lock(nodes[0].patient(), keyOf("/a"))
	second, third := nodes[1].queueUp(), nodes[2].queueUp()
	select {
	case <-second:
		t.Fatal("the lock was not held beyond its first lease")
	case <-time.After(lease + time.Second):
	}
	calls, _ := strconv.Atoi(regexp.MustCompile(`cmdstat_set:calls=(\d+)`).FindStringSubmatch(redis.Command("INFO", "commandstats"))[1])
	if renewals := int(time.Since(start) / (lease / 3)); waited || calls > 3+2*(renewals+1) {
		t.Errorf("%d attempts at the lock over %d renewals", calls, renewals)
	}
	nodes[0].put("/a", bodyOf("/a"))
	release()
	if !<-second || !<-third {
		t.Error("a waiter did not see the page")
	}
	testkit.Eventually(t, "the lock to go", func() bool { return redis.Command("EXISTS", redisconn.LockKey(keyOf("/a"))) == "0" })
}

func TestTheLockOfADeadHolderIsTakenOver(t *testing.T) {
	t.Parallel()
	redis, nodes := startNodes(t, 1)
	redis.Command("SET", redisconn.LockKey(keyOf("/a")), "a node that died", "PX", strconv.Itoa(int(lease.Milliseconds())))
	release, _ := nodes[0].Lock(nodes[0].patient(), keyOf("/a"))
	defer release()
	if holder := redis.Command("GET", redisconn.LockKey(keyOf("/a"))); holder[:2] != "a " || holder == "a node that died" {
		t.Errorf("the lock is held by %q", holder)
	}
}

func TestAWaiterGoesOnWhenRedisDiesOrItsTimeIsUp(t *testing.T) {
	t.Parallel()
	redis, nodes := startNodes(t, 2)
	redis.Command("SET", redisconn.LockKey(keyOf("/a")), "someone")
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	release, _ := nodes[0].Lock(ctx, keyOf("/a"))
	release()
	if redis.Command("GET", redisconn.LockKey(keyOf("/a"))) != "someone" {
		t.Error("a waiter that gave up touched the lock")
	}
	done := nodes[1].queueUp()
	redis.Kill()
	if <-done {
		t.Error("a page came from nowhere")
	}
}
