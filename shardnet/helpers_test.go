package shardnet

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/faultnet"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
	"github.com/pagekiln/pagekiln/store"
)

var errBusy, errTooLarge = errors.New("busy"), errors.New("too large")

// testNode is a store and its membership, in the test's process.
type testNode struct {
	*Cluster
	t     testing.TB
	cfg   *config.Config
	store *store.Store
	link  *faultnet.Link // in front of its peer port
}

type setting func(*config.Config, *Chrome)

func joinNode(t testing.TB, redis, id string, settings ...setting) (*testNode, error) {
	t.Helper()
	listen := faultnet.FreeAddr(t)
	link, dir := faultnet.Start(t, listen), t.TempDir()
	cfg, err := config.Parse("test.yaml", fmt.Appendf(nil, `
eg_id: %s
redis: {addr: %q}
internal: {listen: %q, advertise: %q, auth_key: secret, repair_delay: 1s}
storage: {base_path: %q, state_path: %q}
cache_sharding: {enabled: true}
hosts:
  - id: 1
    domain: example.com
    render_key: k
    url_rules: [{match: "/single/*", action: render, cache_sharding: {distribution_strategy: primary_only}}]
`, id, redis, listen, link.Addr, filepath.Join(dir, "cache"), filepath.Join(dir, "state")))
	testkit.Must(t, err)
	chrome := Chrome{ErrBusy: errBusy, ErrTooLarge: errTooLarge}
	for _, set := range settings {
		set(cfg, &chrome)
	}
	conn := redisconn.Open(cfg.Redis, nil)
	t.Cleanup(conn.Close)
	n := &testNode{t: t, cfg: cfg, link: link}
	n.store, err = store.Open(store.Options{Config: cfg, Redis: conn})
	testkit.Must(t, err)
	t.Cleanup(func() { n.store.Close() })
	n.Cluster, err = Join(Options{Config: func() *config.Config { return cfg }, Redis: conn, Store: n.store, Chrome: chrome})
	if err == nil {
		t.Cleanup(n.Close)
	}
	return n, err
}

func startNode(t testing.TB, redis, id string, settings ...setting) *testNode {
	t.Helper()
	n, err := joinNode(t, redis, id, settings...)
	testkit.Must(t, err)
	return n
}

// startNodes returns a formed cluster of the nodes a, b, c and so on.
func startNodes(t testing.TB, count int, settings ...setting) (*redistest.Server, []*testNode) {
	t.Helper()
	redis := redistest.Start(t)
	var nodes []*testNode
	for i := range count {
		nodes = append(nodes, startNode(t, redis.Addr, string(rune('a'+i)), settings...))
	}
	for _, n := range nodes {
		n.awaitMembers("abcdefgh"[:count])
	}
	return redis, nodes
}

// crash stops a node without a word to anyone.
func (n *testNode) crash() {
	n.tasks.cancel()
	n.server.http.Close()
	n.tasks.stop()
	n.members.left.Store(true)
	n.store.Close()
}

// memberIDs names the members that are up.
func (n *testNode) memberIDs() (ids string) {
	for _, m := range n.Members() {
		if m.Up {
			ids += m.ID
		}
	}
	return ids
}

func (n *testNode) awaitMembers(ids string) {
	n.t.Helper()
	testkit.Eventually(n.t, n.members.self.ID+" to see "+ids, func() bool { return n.memberIDs() == ids })
}

func (n *testNode) patient() context.Context { return redisconn.Patient(n.t.Context()) }

func keyOf(path string) page.Key {
	return page.Key{Host: 1, Dim: 1, Hash: xxhash.Sum64String("https://example.com" + path)}
}

func bodyOf(path string) []byte { return []byte(strings.Repeat("<p>the page at "+path+"</p>", 200)) }

func sharding(factor int, strategy config.Distribution) config.CacheSharding {
	return config.CacheSharding{Enabled: true, ReplicationFactor: factor, DistributionStrategy: strategy, PushOnRender: true, ReplicateOnPull: true}
}

func (n *testNode) put(path string, body []byte) *store.Variant {
	n.t.Helper()
	now := time.Now()
	v, err := n.store.Put(n.patient(), n.store.Begin(), &page.Entry{
		Key: keyOf(path), URL: "https://example.com" + path, Status: 200, Compress: true,
		Size: int64(len(body)), Sum: xxhash.Sum64(body), Created: now, Expires: now.Add(time.Hour), Keep: now.Add(time.Hour),
	}, body)
	testkit.Must(n.t, err)
	return v
}

// fill stores a page and pushes it, as a render does.
func (n *testNode) fill(path string, s config.CacheSharding) *store.Variant {
	n.t.Helper()
	v := n.put(path, bodyOf(path))
	n.Push(n.patient(), v, nil, s)
	return v
}

func (n *testNode) variant(path string) *store.Variant {
	if p := n.store.Latest(n.patient(), keyOf(path)); p != nil {
		return p.Variants[0]
	}
	return nil
}

// holders is what Redis says.
func (n *testNode) holders(path string) string {
	if v := n.variant(path); v != nil {
		return strings.Join(slices.Sorted(slices.Values(v.Holders())), "")
	}
	return ""
}

func (n *testNode) fileOf(path string) string {
	found, _ := filepath.Glob(fmt.Sprintf("%s/1/*/*/*/*/*/%016x_1.html", n.cfg.Storage.BasePath, keyOf(path).Hash))
	return strings.Join(found, "")
}

// onDisks is what the disks say.
func onDisks(nodes []*testNode, path string) (ids string) {
	for _, n := range nodes {
		if n.fileOf(path) != "" {
			ids += n.members.self.ID
		}
	}
	return ids
}

func (n *testNode) pull(path string, s config.CacheSharding) error {
	body, err := n.Pull(n.patient(), n.variant(path), s)
	if err == nil && !slices.Equal(body, bodyOf(path)) {
		n.t.Fatalf("%s came as %.60q", path, body)
	}
	return err
}
