package redisconn_test

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

// wantWarnings takes one phrase for each warning.
func wantWarnings(t *testing.T, c *redisconn.Conn, phrases ...string) {
	t.Helper()
	if got := c.Warnings(); !slices.EqualFunc(got, phrases, strings.Contains) {
		t.Errorf("got %q, want %q", got, phrases)
	}
}

func asUser(addr string) config.Redis {
	return config.Redis{Addr: addr, Username: "pagekiln", Password: "secret"}
}

func TestEachRuleOfTheManualsACLIsNamedWhenItIsMissing(t *testing.T) {
	t.Parallel()
	redis, rules := redistest.Start(t), redistest.LeastACL(t)
	redis.AddUser(rules...)
	wantWarnings(t, open(t, asUser(redis.Addr)))
	for i, rule := range rules {
		redis.AddUser(slices.Delete(slices.Clone(rules), i, i+1)...)
		c := open(t, asUser(redis.Addr))
		if got := c.Warnings(); len(got) != 1 || !strings.HasSuffix(got[0], ": "+rule) {
			t.Errorf("without %s: %q", rule, got)
		}
		c.Close()
	}
	if keys := redis.Command("KEYS", "*"); keys != "" {
		t.Errorf("the trials wrote %s", keys)
	}
}

func TestAllMissingPermissionsAreNamedAtOnceAndFollowTheACL(t *testing.T) {
	redis := redistest.Start(t, `rename-command ZCARD ""`)
	redis.AddUser("~*", "+@all", "-client", "-select", "-xadd")
	cfg := asUser(redis.Addr)
	cfg.DB = 2
	wantWarnings(t, open(t, cfg), ": +client|caching +client|tracking +select +xadd +zcard")

	redis = redistest.Start(t)
	redis.AddUser("~*", "+@all")
	c := open(t, asUser(redis.Addr))
	redis.Command("ACL", "SETUSER", "pagekiln", "-hset")
	if c.Do(redisconn.Patient(t.Context()), eval("return redis.call('HSET', KEYS[1], 'f', 'v')")) == nil {
		t.Fatal("HSET is allowed")
	}
	c.Inspect(t.Context())
	wantWarnings(t, c, ": +hset")
	redis.Command("ACL", "SETUSER", "pagekiln", "+hset")
	c.Inspect(t.Context())
	wantWarnings(t, c)
}

func TestSentinelNeedsRole(t *testing.T) {
	redis := redistest.Start(t)
	cfg := asUser(redis.StartSentinel().Addr)
	cfg.SentinelMaster = redistest.MasterName
	redis.AddUser(redistest.LeastACL(t)...)
	wantWarnings(t, open(t, cfg), "'role'")
	redis.AddUser(append(redistest.LeastACL(t), "+role")...)
	c := open(t, cfg)
	wantWarnings(t, c)
	if !c.Up() {
		t.Error("not connected")
	}
}

func TestACommandThatASentinelRefusesIsNamed(t *testing.T) {
	redis := redistest.Start(t)
	redis.AddUser("~*", "+@all")
	for rule, phrases := range map[string][]string{"+ping": {"client"}, "+client|tracking": nil} {
		sentinel := redis.StartSentinel()
		sentinel.AddUser("+sentinel", "+subscribe", "+unsubscribe", "allchannels", rule)
		sentinel.Command("ACL", "SETUSER", "default", "off")
		cfg := asUser(sentinel.Addr)
		cfg.SentinelMaster = redistest.MasterName
		c := open(t, cfg)
		wantWarnings(t, c, phrases...)
		if c.Up() != (phrases == nil) {
			t.Errorf("with %s, up: %v", rule, c.Up())
		}
	}
}

func TestOnlyAPolicyThatCanEvictIsWarnedOf(t *testing.T) {
	redis := redistest.Start(t, "maxmemory 100mb")
	redis.AddUser(append(redistest.LeastACL(t), "+info")...)
	wantWarnings(t, open(t, asUser(redis.Addr)))
	for _, policy := range strings.Fields("volatile-lru volatile-lfu volatile-ttl volatile-random allkeys-lru allkeys-lfu allkeys-random") {
		redis.Command("CONFIG", "SET", "maxmemory-policy", policy)
		wantWarnings(t, open(t, asUser(redis.Addr)), policy+", which can drop the purge log and the recache queues when it is full; set it to noeviction")
	}
	redis.Command("ACL", "SETUSER", "pagekiln", "-info")
	wantWarnings(t, open(t, asUser(redis.Addr)))
	redis.Command("CONFIG", "SET", "maxmemory", "0")
	wantWarnings(t, open(t, config.Redis{Addr: redis.Addr}))
}

func TestEvictedKeysAreReportedAndLoggedOnce(t *testing.T) {
	redis := redistest.Start(t, "maxmemory 100mb", "maxmemory-policy volatile-lru")
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	c := redisconn.Open(config.Redis{Addr: redis.Addr}, slog.New(slog.NewTextHandler(log, nil)))
	defer c.Close()
	for _, count := range []string{"1", "2"} {
		redis.Replay([]byte("SET k v EX 1000\nCONFIG SET maxmemory 1\nPING\nCONFIG SET maxmemory 100mb\n"))
		c.Inspect(t.Context())
		wantWarnings(t, c, "volatile-lru", "evicted keys ("+count+" since")
	}
	if text, _ := os.ReadFile(log.Name()); strings.Count(string(text), "volatile-lru") != 1 || strings.Count(string(text), "evicted") != 1 {
		t.Errorf("the log:\n%s", text)
	}
	redis.Command("CONFIG", "SET", "maxmemory-policy", "noeviction")
	c.Inspect(t.Context())
	wantWarnings(t, c)
}

func TestEachMasterOfAClusterIsFoundWithoutRole(t *testing.T) {
	t.Parallel()
	servers, addr := redistest.StartCluster(t)
	for _, s := range servers {
		s.AddUser(redistest.LeastACL(t)...)
	}
	wantWarnings(t, open(t, asUser(servers[0].Addr)), ": +asking +cluster|shards +cluster|slots")
	wantWarnings(t, open(t, asUser(addr)), "cluster")

	for _, s := range servers {
		s.AddUser(append(redistest.LeastACL(t), "+asking", "+cluster|shards", "+cluster|slots", "+info")...)
		s.Command("CONFIG", "SET", "maxmemory", "100mb")
	}
	c := open(t, asUser(addr))
	wantWarnings(t, c)
	// An inspection changes nothing while the client has yet to connect to a master.
	inspectUntil := func(warnings int) {
		testkit.Eventually(t, "an inspection of every master", func() bool {
			c.Inspect(t.Context())
			return len(c.Warnings()) == warnings
		})
	}
	for _, s := range servers {
		s.Command("CONFIG", "SET", "maxmemory-policy", "allkeys-lru")
		inspectUntil(1)
		wantWarnings(t, c, "allkeys-lru")
		s.Command("CONFIG", "SET", "maxmemory-policy", "noeviction")
		inspectUntil(0)
	}
	err := c.Do(redisconn.Patient(t.Context()), func(ctx context.Context, client rueidis.Client) error {
		masters, err := redisconn.Masters(ctx, client)
		if len(masters) != len(servers) {
			t.Errorf("%d masters", len(masters))
		}
		return err
	})
	if err != nil {
		t.Error(err)
	}
}
