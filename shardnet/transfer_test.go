package shardnet

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/faultnet"
	"github.com/pagekiln/pagekiln/store"
)

func TestPlacement(t *testing.T) {
	t.Parallel()
	redis, nodes := startNodes(t, 4)
	nodes = append(nodes, startNode(t, redis.Addr, "e", func(c *config.Config, _ *Chrome) { c.Roles = []config.Role{config.RoleRender} }))
	a := nodes[0]
	a.awaitMembers("abcde")
	place := func(path string, s config.CacheSharding) string {
		a.fill(path, s)
		if said, real := a.holders(path), onDisks(nodes, path); said != real {
			t.Errorf("%s: Redis names %s, and %s have it", path, said, real)
		}
		return a.holders(path)
	}
	random := map[string]bool{}
	for i := range 16 {
		path := fmt.Sprint("/", i)
		first := xxhash.Sum64String(fmt.Sprintf("cache:1:1:%016x", keyOf(path).Hash)) % 4
		if got, want := place(path, sharding(3, config.HashModulo)), []string{"abc", "abc", "acd", "abd"}[first]; got != want {
			t.Errorf("hash_modulo from node %d on: %s, want %s", first, got, want)
		}
		got := place("/random", sharding(2, config.Random))
		random[got] = true
		if len(got) != 2 || got[0] != 'a' {
			t.Errorf("random: %s", got)
		}
		_, err := a.store.Purge(a.patient(), store.Purge{Host: 1, Dims: []int{1}, URLs: []string{"https://example.com/random"}})
		testkit.Must(t, err)
		for _, n := range nodes {
			n.variant("/random") // clears its disk
		}
	}
	if len(random) < 2 {
		t.Errorf("random always chose %v", random)
	}
	lazy, off := sharding(3, config.HashModulo), sharding(3, config.HashModulo)
	lazy.PushOnRender, off.Enabled = false, false
	got := []string{place("/all", sharding(9, config.HashModulo)), place("/one", sharding(1, config.HashModulo)),
		place("/primary", sharding(3, config.PrimaryOnly)), place("/lazy", lazy), place("/off", off)}
	if want := []string{"abcd", "a", "a", "a", "a"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAPullKeepsACopyOnlyIfAskedToAndReusesItsConnection(t *testing.T) {
	t.Parallel()
	_, nodes := startNodes(t, 2)
	a, b, s := nodes[0], nodes[1], sharding(2, config.PrimaryOnly)
	v := a.fill("/a", s)
	s.ReplicateOnPull = false
	for range 50 {
		testkit.Must(t, b.pull("/a", s))
	}
	if b.Stats().Pulls != 50 || onDisks(nodes, "/a") != "a" || a.link.Accepted() > 4 {
		t.Errorf("%+v; on %s; over %d connections", b.Stats(), onDisks(nodes, "/a"), a.link.Accepted())
	}
	s.ReplicateOnPull = true
	testkit.Must(t, b.pull("/a", s))
	if onDisks(nodes, "/a") != "ab" || a.holders("/a") != "ab" {
		t.Errorf("on %s; Redis names %s", onDisks(nodes, "/a"), a.holders("/a"))
	}

	answer, err := b.client.exchange(t.Context(), a.members.addr.get(), pullFrame(v.Ref()))
	testkit.Must(t, err)
	stored, err := os.ReadFile(a.fileOf("/a") + ".zst")
	if parcel, _ := parseParcel(answer); err != nil || parcel.Encoding != page.Zstd || !strings.HasSuffix(string(stored), string(parcel.Body)) {
		t.Errorf("the body travels as %s, not as it is stored: %v", parcel.Encoding, err)
	}
}

func TestAMissingOrCorruptFileIsAFailedPull(t *testing.T) {
	t.Parallel()
	_, nodes := startNodes(t, 4)
	a, b, c, d := nodes[0], nodes[1], nodes[2], nodes[3]
	s := sharding(2, config.PrimaryOnly)
	v := a.fill("/a", s)
	testkit.Must(t, errors.Join(b.pull("/a", s), c.pull("/a", s), os.Remove(a.fileOf("/a")), os.WriteFile(b.fileOf("/a"), bodyOf("/b"), 0o600)))
	s.ReplicateOnPull = false
	testkit.Must(t, d.pull("/a", s))

	testkit.Must(t, os.Truncate(c.fileOf("/a"), 10))
	if err := d.pull("/a", s); err == nil || d.holders("/a") != "" {
		t.Errorf("%v; Redis still names %q", err, d.holders("/a"))
	}
	if _, err := d.client.exchange(t.Context(), a.members.addr.get(), pullFrame(v.Ref())); statusOf(err) != 404 || d.memberIDs() != "abcd" {
		t.Errorf("%v; up: %s", err, d.memberIDs())
	}
}

func TestASilentPeerIsWaitedForOnceAndNotListed(t *testing.T) {
	t.Parallel()
	_, nodes := startNodes(t, 3)
	a, b, c := nodes[0], nodes[1], nodes[2]
	b.fill("/of-b", sharding(1, config.HashModulo))
	b.link.Set(faultnet.Silent)
	a.fill("/first", sharding(3, config.HashModulo))
	a.awaitMembers("ac")
	before := a.Stats()
	a.fill("/second", sharding(3, config.HashModulo))
	err := a.pull("/of-b", sharding(1, config.HashModulo))
	if after := a.Stats(); err == nil || after.PushFailures != before.PushFailures || after.PullFailures != 0 || before.PushFailures > 1 {
		t.Errorf("a peer known to be down was tried: %v, %+v", err, after)
	}
	if got := c.holders("/first") + " " + c.holders("/second"); got != "ac ac" {
		t.Errorf("Redis names %s", got)
	}
	b.link.Set(faultnet.Sound)
	a.awaitMembers("abc")
	testkit.Must(t, a.pull("/of-b", sharding(1, config.HashModulo)))
}

func TestAPeerThatCannotStoreIsNotListed(t *testing.T) {
	t.Parallel()
	_, nodes := startNodes(t, 2)
	testkit.Must(t, os.WriteFile(nodes[1].cfg.Storage.BasePath, nil, 0o400))
	nodes[0].fill("/a", sharding(2, config.HashModulo))
	testkit.Must(t, nodes[1].pull("/a", sharding(2, config.HashModulo)))
	if got := nodes[0].holders("/a"); got != "a" || nodes[0].Stats().PushFailures != 1 {
		t.Errorf("Redis names %s; %+v", got, nodes[0].Stats())
	}
}

func TestRepairRestoresCopiesAtItsRateAndRemovesWhatNoOneHas(t *testing.T) {
	t.Parallel()
	const pages, perSecond = 30, 20
	_, nodes := startNodes(t, 3, func(c *config.Config, _ *Chrome) { c.Internal.RepairRate = perSecond * repairUnit })
	a, b, c := nodes[0], nodes[1], nodes[2]
	for i := range pages {
		c.fill(fmt.Sprint("/", i), sharding(2, config.HashModulo))
	}
	c.fill("/single/lost", sharding(2, config.PrimaryOnly))
	a.fill("/single/kept", sharding(2, config.PrimaryOnly))
	c.crash()
	testkit.Eventually(t, "repair to start", func() bool { return a.Stats().Repairs+b.Stats().Repairs > 0 })
	start, before := time.Now(), a.Stats().Repairs+b.Stats().Repairs
	for i := range pages {
		path := fmt.Sprint("/", i)
		testkit.Eventually(t, path+" to have two copies", func() bool { return a.holders(path) == "ab" && onDisks(nodes[:2], path) == "ab" })
	}
	// Two nodes send, each with two pages ahead of its rate. A slow machine only makes this hold better.
	if took, least := time.Since(start), time.Duration(pages-int(before)-4)*time.Second/(2*perSecond); took < least {
		t.Errorf("the repair took %s, and the rate asks for %s", took, least)
	}
	testkit.Eventually(t, "the lost page's record to go", func() bool { return b.variant("/single/lost") == nil })
	if got := b.holders("/single/kept"); got != "a" || a.Stats().Repairs+b.Stats().Repairs != pages {
		t.Errorf("primary_only is on %s; %+v, %+v", got, a.Stats(), b.Stats())
	}
}

func TestANodeThatReturnsWithAnEmptyDiskIsTakenOffItsPages(t *testing.T) {
	t.Parallel()
	redis, nodes := startNodes(t, 2, func(c *config.Config, _ *Chrome) { c.Internal.RepairDelay = time.Hour })
	nodes[0].fill("/a", sharding(2, config.HashModulo))
	nodes[1].Close()
	startNode(t, redis.Addr, "b")
	testkit.Eventually(t, "Redis to name only a", func() bool { return nodes[0].holders("/a") == "a" })
}

func selfSigned(t *testing.T) setting {
	public, private, err := ed25519.GenerateKey(nil)
	testkit.Must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	testkit.Must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	testkit.Must(t, err)
	file := filepath.Join(t.TempDir(), "node.pem")
	testkit.Must(t, os.WriteFile(file, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600))
	return func(c *config.Config, _ *Chrome) {
		c.Internal.TLS = config.PeerTLS{Enabled: true, CertFile: file, KeyFile: file, CAFile: file}
	}
}

func TestTLSIsVerified(t *testing.T) {
	t.Parallel()
	redis, nodes := startNodes(t, 2, selfSigned(t))
	startNode(t, redis.Addr, "c", selfSigned(t)).awaitMembers("c")
	startNode(t, redis.Addr, "d").awaitMembers("d")
	nodes[0].fill("/a", sharding(4, config.HashModulo))
	if nodes[0].holders("/a") != "ab" {
		t.Errorf("Redis names %s", nodes[0].holders("/a"))
	}
	_, err := joinNode(t, redis.Addr, "e", func(c *config.Config, _ *Chrome) { c.Internal.TLS.Enabled = true })
	if err == nil || !strings.Contains(err.Error(), "internal.tls.cert_file") {
		t.Errorf("without a certificate: %v", err)
	}
}
