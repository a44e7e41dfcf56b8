package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

func startAsRedisUser(t *testing.T, id string, redis *redistest.Server, origin string) *gatewaytest.Local {
	return gatewaytest.Start(t, fmt.Sprintf(`
eg_id: %s
roles: [gateway, daemon]
redis: {addr: %q, username: pagekiln, password: secret}
internal: {listen: %q, auth_key: %s}
cache_sharding: {enabled: true}
bypass: {cache: {enabled: true, mode: ttl, ttl: 1h}}
hosts: [{id: 1, domain: 127.0.0.1, origin: %q, url_rules: [{match: "*", action: bypass}]}]`, id, redis.Addr, gatewaytest.FreeAddr(t), gatewaytest.AdminKey, origin))
}

func TestTheManualsACLIsEnoughForPagesPurgesAndQueues(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	redis.AddUser(append(redistest.LeastACL(t), "+info", "+ping")...)
	var edition atomic.Int64
	origin := newSite(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, edition.Load()) })
	a, b := startAsRedisUser(t, "a", redis, origin.URL), startAsRedisUser(t, "b", redis, origin.URL)
	admin := func(path, body, want string) {
		t.Helper()
		if r := a.Admin(path, body); r.Status != http.StatusOK || !strings.Contains(r.Body, want) {
			t.Fatalf("%s: %d %s", path, r.Status, r.Body)
		}
	}
	awaitEdition := func() {
		t.Helper()
		testkit.Eventually(t, "the new page on the other node", func() bool {
			r := b.Get("/page", asPerson, "Host: 127.0.0.1")
			return r.Body == fmt.Sprint(edition.Load()) && r.Via() == "bypass_cache hit"
		})
	}
	awaitEdition()
	admin("/internal/cache/urls?host_id=1", "", "/page")
	for _, call := range [][2]string{
		{"invalidate", `, "urls": ["http://127.0.0.1/page"]`},
		{"invalidate", `, "prefixes": ["http://127.0.0.1/p"]`},
		{"invalidate-all", ""},
		{"recache", `, "urls": ["http://127.0.0.1/page"]`},
	} {
		edition.Add(1)
		admin("/internal/cache/"+call[0], `{"host_id": 1`+call[1]+"}", "")
		awaitEdition()
	}
	admin("/internal/cache/queue?host_id=1", "", "")
	admin("/status", "", `"id":"b"`)
	// The client names itself with CLIENT SETINFO ("client" to Redis 6), and asks CLUSTER to see whether this is one.
	log := strings.Split(redis.Command("ACL", "LOG", "100"), "\n")
	for i, line := range log {
		if line == "object" && !strings.HasPrefix(log[i+1], "cluster") && !slices.Contains([]string{"client|setinfo", "client"}, log[i+1]) {
			t.Errorf("Redis refused %s", log[i+1])
		}
	}
}

func TestWarningsAboutRedisAreLoggedAndInTheStatus(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t, "maxmemory 100mb", "maxmemory-policy volatile-lru")
	redis.AddUser("~*", "+@all", "-xadd", "-zadd", "-config")
	g := startAsRedisUser(t, "a", redis, "http://127.0.0.1:1")
	for _, want := range []string{"ACL SETUSER: +xadd +zadd", "maxmemory-policy volatile-lru"} {
		if status := g.Admin("/status", "").Body; !strings.Contains(status, want) || strings.Count(g.Log(), want) != 1 {
			t.Errorf("want %q once in the log, and in %s", want, status)
		}
	}
}
