package shardnet_test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/faultnet"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

const pages = 9

// TestRealGateways runs its tests two at a time, and ends before the package's
// parallel tests begin. Real gateways and Chrome keep the processors busy, and a
// node that waits too long for one gives up on Redis.
func TestRealGateways(t *testing.T) {
	running := make(chan struct{}, 2)
	for name, test := range map[string]func(*testing.T){
		"KillAndRollingRestartCostNoRequestAndNoRender":        testKillAndRollingRestartCostNoRequestAndNoRender,
		"APartitionCostsNoRequestAndGivesNoWrongBody":          testAPartitionCostsNoRequestAndGivesNoWrongBody,
		"GatewaysWithoutChromeShareOneRenderAndClimbTheLadder": testGatewaysWithoutChromeShareOneRenderAndClimbTheLadder,
		"OnRedisCluster":                      testOnRedisCluster,
		"OnSentinelThroughAFailover":          testOnSentinelThroughAFailover,
		"ANodeThatMustNotJoinSaysWhyAndExits": testANodeThatMustNotJoinSaysWhyAndExits,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			running <- struct{}{}
			t.Cleanup(func() { <-running })
			test(t)
		})
	}
}

func (s *site) wantRenders(t *testing.T, want int64) {
	t.Helper()
	if got := s.renders.Load(); got != want {
		t.Errorf("%d renders, want %d", got, want)
	}
}

func testKillAndRollingRestartCostNoRequestAndNoRender(t *testing.T) {
	s := startSite(t)
	// Pulled pages are not kept, so a third of all requests depend on a peer throughout.
	s.keepPulled = false
	redis := at(redistest.Start(t).Addr)
	nodes := []*member{s.join(t, "a", redis, ""), s.join(t, "b", redis, ""), s.join(t, "c", redis, "")}
	warm(t, nodes, pages)
	load := startLoad(t, nodes, pages)
	load.more()

	for _, m := range nodes {
		m.balancer.Lock()
		if code := m.Stop(); code != 0 {
			t.Errorf("exit code %d", code)
		}
		load.more()
		m.Start()
		m.balancer.Unlock()
	}

	nodes[1].balancer.Lock()
	nodes[1].Kill()
	load.more()
	nodes[1].Start() // under its old name, which has yet to time out
	nodes[1].balancer.Unlock()
	load.more()
	load.stop()
	s.wantRenders(t, pages)
	t.Logf("%d requests", load.served.Load())
}

func testAPartitionCostsNoRequestAndGivesNoWrongBody(t *testing.T) {
	s, redis := startSite(t), redistest.Start(t)
	toRedis := faultnet.Start(t, redis.Addr)
	nodes := []*member{s.join(t, "a", at(redis.Addr), ""), s.join(t, "b", at(redis.Addr), gatewayOnly), s.join(t, "c", at(toRedis.Addr), "")}
	warm(t, nodes, pages)
	nodes[2].expect(t, "/page/purged", 0, "rendered new", "")
	setLinks := func(fault faultnet.Fault) {
		toRedis.Set(fault)
		nodes[2].link.Set(fault)
		nodes[0].link.Set(fault) // so c reaches no one, and b renders nowhere
		nodes[1].link.Set(fault)
	}
	setLinks(faultnet.Silent)
	load := startLoad(t, []*member{nodes[0], nodes[2]}, pages)
	load.more()
	for i := range pages {
		if r := nodes[1].crawl(pagePath(i)); r.Status != http.StatusOK || !shows(r, pagePath(i), 0) && r.Via() != "bypass bypass" {
			t.Errorf("the node without Chrome: %d, %s, %v", r.Status, r.Via(), r.Err)
		}
	}
	if cut, whole := nodes[2].purge("/page/purged", false), nodes[0].purge("/page/purged", false); cut.Status != 503 || whole.Status != 200 {
		t.Errorf("a purge without Redis: %d %s; with it: %d %s", cut.Status, cut.Body, whole.Status, whole.Body)
	}
	setLinks(faultnet.Sound)
	for _, m := range nodes {
		testkit.Eventually(t, "the cluster to form again", func() bool { return m.peersUp() == 3 })
	}
	load.more()
	load.stop()
	s.edition.Store(1)
	testkit.Eventually(t, "the purge to reach the node that was cut off", func() bool { return shows(nodes[2].crawl("/page/purged"), "/page/purged", 1) })
	nodes[0].expect(t, "/page/purged", 1, "cache hit", "")
}

// exercise shows what must work on every kind of Redis.
func exercise(t *testing.T, s *site, nodes []*member, path string) {
	t.Helper()
	edition, before := s.edition.Load(), s.renders.Load()
	var crowd sync.WaitGroup
	for i := range 21 {
		crowd.Go(func() {
			if r := nodes[i%len(nodes)].crawl(path); !shows(r, path, edition) {
				t.Errorf("in the crowd: %d %v, %s", r.Status, r.Err, r.Header.Get("Cache-Status"))
			}
		})
	}
	crowd.Wait()
	s.wantRenders(t, before+1)

	s.edition.Add(1)
	if r := nodes[0].purge(path, false); !strings.Contains(r.Body, `"entries_invalidated":1`) {
		t.Fatalf("the purge: %d %s", r.Status, r.Body)
	}
	for _, m := range nodes {
		testkit.Eventually(t, "the purge to hold", func() bool { return shows(m.crawl(path), path, edition+1) })
	}
	s.wantRenders(t, before+2)
}

func testGatewaysWithoutChromeShareOneRenderAndClimbTheLadder(t *testing.T) {
	s := startSite(t)
	nodes := s.fleet(t, at(redistest.Start(t).Addr))
	a, b := nodes[0], nodes[1]

	a.expect(t, "/lazy/page/1", 0, "rendered new", "")
	a.expect(t, "/lazy/page/1", 0, "cache hit", "memory")
	b.expect(t, "/lazy/page/1", 0, "cache hit", "peer")
	b.expect(t, "/lazy/page/1", 0, "cache hit", "peer")
	if err := os.RemoveAll(filepath.Join(a.Dir, "cache")); err != nil {
		t.Fatal(err)
	}
	b.expect(t, "/lazy/page/1", 0, "rendered new", "")

	const path = "/strict/page/1"
	a.expect(t, path, 0, "rendered new", "")
	b.purge(path, true)
	s.broken.Store(true)
	fromPeer := 0
	for _, m := range nodes {
		var r gatewaytest.Reply
		testkit.Eventually(t, "a stale copy", func() bool {
			r = m.crawl(path)
			return r.Via() == "cache stale" && shows(r, path, 0)
		})
		if strings.Contains(r.Header.Get("Cache-Status"), "peer") {
			fromPeer++
		}
	}
	if fromPeer != 1 {
		t.Errorf("%d of three nodes had to pull one of two copies", fromPeer)
	}
	s.broken.Store(false)
	exercise(t, s, nodes, "/page/crowd")
}

func testOnRedisCluster(t *testing.T) {
	s := startSite(t)
	_, addr := redistest.StartCluster(t)
	nodes := s.fleet(t, at(addr))
	for i := range 3 {
		exercise(t, s, nodes, pagePath(i))
	}
}

func testOnSentinelThroughAFailover(t *testing.T) {
	s := startSite(t)
	master, replica, sentinel := redistest.StartSentinel(t)
	nodes := s.fleet(t, at(sentinel.Addr)+", sentinel_master: "+redistest.MasterName)
	warm(t, nodes, 3)
	load := startLoad(t, nodes, 3)
	load.more()
	master.Kill()
	load.more()
	for _, m := range nodes {
		testkit.Eventually(t, "the new master to take a purge", func() bool { return m.purge("/page/none", false).Status == http.StatusOK })
	}
	load.stop()
	if role := replica.Command("ROLE"); !strings.HasPrefix(role, "master") {
		t.Fatalf("the replica is now %s", role)
	}
	exercise(t, s, nodes, "/page/after")
}

func testANodeThatMustNotJoinSaysWhyAndExits(t *testing.T) {
	s, redis := startSite(t), at(redistest.Start(t).Addr)
	s.join(t, "a", redis, gatewayOnly)
	listen := gatewaytest.FreeAddr(t)
	yaml := s.yaml("a", redis, listen, listen, gatewayOnly) + "server: {listen: \"127.0.0.1:0\"}\nadmin: {listen: \"127.0.0.1:0\"}\n"
	for want, yaml := range map[string]string{
		`eg_id "a" is already in use`:       yaml,
		"a cluster needs internal.auth_key": strings.Replace(yaml, fmt.Sprint(", auth_key: ", gatewaytest.AdminKey), "", 1),
	} {
		cmd := exec.CommandContext(t.Context(), gatewaytest.Binary(t), "serve", "-c", "node.yaml")
		cmd.Dir = t.TempDir()
		if err := os.WriteFile(filepath.Join(cmd.Dir, "node.yaml"), []byte(yaml), 0o600); err != nil {
			t.Fatal(err)
		}
		if out, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(out), want) {
			t.Errorf("got %v: %s\nwant %s", err, out, want)
		}
	}
}
