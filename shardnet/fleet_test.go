package shardnet_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/faultnet"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

func TestMain(m *testing.M) {
	// Most of these tests wait for heartbeats and leases, so more can run at
	// once than there are cores. -parallel still overrides this.
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	code := m.Run()
	gatewaytest.RemoveBinary()
	os.Exit(code)
}

// site writes each page by script, and counts how often pages are asked for.
type site struct {
	url     string
	edition atomic.Int64
	broken  atomic.Bool
	renders atomic.Int64
	// keepPulled is replicate_on_pull for the nodes that join from now on.
	keepPulled bool
}

func startSite(t *testing.T) *site {
	s := &site{keepPulled: true}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.Contains(r.URL.Path, "/page/") {
			http.NotFound(w, r)
			return
		}
		if s.broken.Load() {
			http.Error(w, "broken", http.StatusInternalServerError)
			return
		}
		if r.Header.Get("X-Edge-Render") != "" {
			s.renders.Add(1)
		}
		w.Header().Set("Content-Type", "text/html")
		fmt.Fprintf(w, `<!doctype html><title>Page</title><p>%s</p><h1></h1><script>
			document.querySelector("h1").textContent = "[" + location.pathname + " in edition %d]"</script>`,
			strings.Repeat("Some words for a crawler to read. ", 40), s.edition.Load())
	}))
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

func shows(r gatewaytest.Reply, path string, edition int64) bool {
	return r.Err == nil && r.Status == http.StatusOK && strings.Contains(r.Body, fmt.Sprintf("<h1>[%s in edition %d]</h1>", path, edition))
}

// member is a real process, with a link in front of its peer port.
type member struct {
	*gatewaytest.Process
	link *faultnet.Link
	// balancer is held shared by each request, as a load balancer would know of it.
	balancer sync.RWMutex
}

func (s *site) yaml(id, redis, listen, advertise, extra string) string {
	return fmt.Sprintf(`
eg_id: %s
redis: {%s}
internal: {listen: %q, advertise: %q, auth_key: %s}
cache_sharding: {enabled: true, replication_factor: 2}
%s
hosts:
  - id: 1
    domain: 127.0.0.1
    origin: %s
    cache_sharding: {replicate_on_pull: %v}
    url_rules:
      - {match: "/lazy/*", action: render, cache_sharding: {push_on_render: false, replicate_on_pull: false}}
      - {match: "/strict/*", action: render, render: {cache: {expired: {strategy: stale_if_error}}}, cache_sharding: {replicate_on_pull: false}}
`, id, redis, listen, advertise, gatewaytest.AdminKey, extra, s.url, s.keepPulled)
}

func (s *site) join(t *testing.T, id, redis, extra string) *member {
	listen := gatewaytest.FreeAddr(t)
	m := &member{link: faultnet.Start(t, listen)}
	m.Process = gatewaytest.StartProcess(t, s.yaml(id, redis, listen, m.link.Addr, extra))
	t.Cleanup(func() { m.Stop() })
	return m
}

func at(addr string) string { return fmt.Sprintf("addr: %q", addr) }

const gatewayOnly = "roles: [gateway]"

// fleet is three gateways without Chrome, and one node that renders for them.
func (s *site) fleet(t *testing.T, redis string) []*member {
	s.join(t, "render", redis, "roles: [render]")
	return []*member{s.join(t, "a", redis, gatewayOnly), s.join(t, "b", redis, gatewayOnly), s.join(t, "c", redis, gatewayOnly)}
}

func (m *member) crawl(path string) gatewaytest.Reply {
	return m.Get(path, "User-Agent: "+gatewaytest.Googlebot, "Host: 127.0.0.1")
}

func (m *member) expect(t *testing.T, path string, edition int64, via, tier string) {
	t.Helper()
	if r := m.crawl(path); !shows(r, path, edition) || r.Via() != via || !strings.Contains(r.Header.Get("Cache-Status"), tier) {
		t.Fatalf("%s: %d %v, %s, %s, ending %q; want edition %d, %s, %s",
			path, r.Status, r.Err, r.Via(), r.Header.Get("Cache-Status"), r.Body[max(len(r.Body)-120, 0):], edition, via, tier)
	}
}

func (m *member) purge(path string, soft bool) gatewaytest.Reply {
	return m.Admin("/internal/cache/invalidate", fmt.Sprintf(`{"host_id": 1, "urls": ["http://127.0.0.1%s"], "soft": %v}`, path, soft))
}

func (m *member) peersUp() int { return strings.Count(m.Admin("/status", "").Body, `"up":true`) }

func pagePath(i int) string { return fmt.Sprint("/page/", i) }

// warm renders each page once, through the nodes in turn.
func warm(t *testing.T, nodes []*member, pages int) {
	t.Helper()
	for i := range pages {
		nodes[i%len(nodes)].expect(t, pagePath(i), 0, "rendered new", "")
	}
}

// load crawls pages through every node that is not taken out of the balancer.
type load struct {
	t       *testing.T
	served  atomic.Int64
	stopped atomic.Bool
	workers sync.WaitGroup
}

func startLoad(t *testing.T, nodes []*member, pages int) *load {
	l := &load{t: t}
	for range 4 {
		l.workers.Go(func() {
			for !l.stopped.Load() {
				m, path := nodes[rand.IntN(len(nodes))], pagePath(rand.IntN(pages))
				if !m.balancer.TryRLock() {
					continue
				}
				r := m.crawl(path)
				m.balancer.RUnlock()
				l.served.Add(1)
				if !shows(r, path, 0) {
					t.Errorf("%s: %d %v, %s, %s", path, r.Status, r.Err, r.Via(), r.Header.Get("Cache-Status"))
					l.stopped.Store(true)
				}
			}
		})
	}
	t.Cleanup(l.stop)
	return l
}

// more waits for a few hundred further requests.
func (l *load) more() {
	l.t.Helper()
	until := l.served.Load() + 300
	testkit.Eventually(l.t, "more requests", func() bool { return l.served.Load() >= until || l.stopped.Load() })
}

func (l *load) stop() {
	l.stopped.Store(true)
	l.workers.Wait()
}
