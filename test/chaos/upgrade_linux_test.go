//go:build upgrade

package chaos

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

var oldBinary = flag.String("old", "", "the path of the released pagekiln to upgrade from")

// busyPages is how many pages the visitors ask for. Each lies alone in a folder.
const busyPages = 12

// A purgeKind is a request to the admin API, in which FOLDER stands for a page's folder.
type purgeKind struct{ name, route, fields string }

var purgeKinds = []purgeKind{
	{"url", "invalidate", `, "urls": ["http://127.0.0.1/FOLDER/page"]`},
	{"prefix", "invalidate", `, "prefixes": ["http://127.0.0.1/FOLDER/"]`},
	{"tag", "invalidate", `, "tags": ["FOLDER"]`},
	{"host", "invalidate-all", ""},
}

// fleet is three nodes on one Redis and one bucket. Their pages last an hour,
// so only a purge or a lost page brings a new edition.
type fleet struct {
	t          *testing.T
	site       site
	siteDown   atomic.Bool
	origin, s3 *httptest.Server
	nodes      []*member
	folders    int
	purges     int
	requests   atomic.Int64
}

type member struct {
	*gatewaytest.Process
	version string
	// inService is read-locked by each visitor, as a load balancer drains a node.
	inService sync.RWMutex
	// purged is, for each busy page, the last edition that this node must no longer serve.
	purged [busyPages]atomic.Uint64
}

func TestRollingUpgrade(t *testing.T) {
	if *oldBinary == "" {
		t.Fatal("name the released binary: make upgrade OLD=/path/to/pagekiln")
	}
	f := newFleet(t)
	stop := f.startVisitors()
	defer stop()
	for _, step := range []struct {
		node    int
		version string
	}{{0, "new"}, {1, "new"}, {2, "new"}, {0, "old"}} {
		f.replace(f.nodes[step.node], step.version)
		for _, from := range f.nodes {
			for _, to := range f.nodes {
				for _, kind := range purgeKinds {
					if from.version != to.version {
						f.cross(from, to, kind, false)
						f.cross(from, to, kind, true)
					}
				}
			}
		}
		fmt.Printf("%s %s %s: %d purges and %d visitors' requests so far\n", f.nodes[0].version, f.nodes[1].version, f.nodes[2].version, f.purges, f.requests.Load())
	}
	stop()
	f.crossBucket(f.nodes[0], f.nodes[1])
	f.crossBucket(f.nodes[1], f.nodes[0])
}

func newFleet(t *testing.T) *fleet {
	f := &fleet{t: t}
	f.origin = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if f.siteDown.Load() {
			panic(http.ErrAbortHandler)
		}
		w.Header().Set("Cache-Tag", strings.Split(r.URL.Path, "/")[1])
		f.site.ServeHTTP(w, r)
	}))
	t.Cleanup(f.origin.Close)
	backend := s3mem.New()
	if err := backend.CreateBucket("pages"); err != nil {
		t.Fatal(err)
	}
	f.s3 = httptest.NewServer(gofakes3.New(backend).Server())
	t.Cleanup(f.s3.Close)
	redis := redistest.Start(t)
	for i := range 3 {
		f.nodes = append(f.nodes, f.start("old", fmt.Sprintf(`
eg_id: node-%d
redis: {addr: %q}
internal: {listen: %q, auth_key: %s}
cache_sharding: {enabled: true}`, i, redis.Addr, gatewaytest.FreeAddr(t), gatewaytest.AdminKey)))
	}
	return f
}

func (f *fleet) binary(version string) string {
	if version == "old" {
		return *oldBinary
	}
	return gatewaytest.Binary(f.t)
}

func (f *fleet) start(version, yaml string) *member {
	return &member{version: version, Process: gatewaytest.StartBinary(f.t, f.binary(version), yaml+fmt.Sprintf(`
roles: [gateway]
fallback: {s3: {endpoint: %q, bucket: pages, access_key: key, secret_key: secret}}
bypass: {cache: {enabled: true, mode: ttl, ttl: 1h}}
hosts: [{id: 1, domain: 127.0.0.1, origin: %q}]`, f.s3.URL, f.origin.URL))}
}

// edition returns that of the page in a folder, or 0 and what came instead.
func (m *member) edition(folder string) (uint64, answer) {
	c := connection{addr: m.Addr}
	defer c.close()
	path := "/" + folder + "/page"
	a := c.get(path, gatewaytest.Browser, rand.IntN(2) == 0)
	if a.err != nil || a.status != http.StatusOK || !isPage(a.body, path) {
		return 0, a
	}
	_, rest, _ := strings.Cut(a.body, " edition ")
	n, _ := strconv.ParseUint(strings.Fields(rest)[0], 10, 64) // isPage has checked it
	return n, a
}

func busyFolder(page int) string { return fmt.Sprint("busy", page) }

func (f *fleet) startVisitors() (stop func()) {
	var stopped atomic.Bool
	var running sync.WaitGroup
	for range 6 {
		running.Go(func() {
			for ; !stopped.Load(); time.Sleep(pause) {
				m, page := f.nodes[rand.IntN(len(f.nodes))], rand.IntN(busyPages)
				if !m.inService.TryRLock() {
					continue
				}
				purged := m.purged[page].Load()
				if got, a := m.edition(busyFolder(page)); got <= purged {
					f.t.Errorf("the %s node gave a visitor edition %d of %s, with %d purged: status %d, %v, %s", m.version, got, busyFolder(page), purged, a.status, a.err, a.cacheStatus)
					stopped.Store(true)
				}
				m.inService.RUnlock()
				f.requests.Add(1)
			}
		})
	}
	return func() { stopped.Store(true); running.Wait() }
}

// stored returns a new folder, whose page m has filled and no visitor asks for.
func (f *fleet) stored(m *member) (folder string, edition uint64) {
	f.folders++
	folder = fmt.Sprint("quiet", f.folders)
	testkit.Eventually(f.t, "a hit on "+folder, func() bool {
		var a answer
		edition, a = m.edition(folder)
		return edition != 0 && a.via == "bypass_cache hit"
	})
	return folder, edition
}

func (f *fleet) want(m *member, folder string, edition uint64, when string) {
	if got, a := m.edition(folder); got != edition {
		f.t.Errorf("%s, the %s node serves edition %d of %s, not %d: status %d, %s", when, m.version, got, folder, edition, a.status, a.cacheStatus)
	}
}

// purge returns the last edition that the site had made before it.
func (f *fleet) purge(via *member, kind purgeKind, folder string, soft bool) uint64 {
	last := f.site.edition.Load()
	body := fmt.Sprintf(`{"host_id": 1, "soft": %t%s}`, soft, strings.ReplaceAll(kind.fields, "FOLDER", folder))
	if r := via.Admin("/internal/cache/"+kind.route, body); r.Status != http.StatusOK {
		f.t.Fatalf("the %s node answers %s with %d %s", via.version, body, r.Status, r.Body)
	}
	f.purges++
	return last
}

// cross purges through one node and looks at another. Only that one is asked
// for the quiet page, so no fill elsewhere can do the purge's work.
func (f *fleet) cross(from, to *member, kind purgeKind, soft bool) {
	what := fmt.Sprintf("a %s purge (soft: %t) from %s to %s", kind.name, soft, from.version, to.version)
	await := func(m *member, folder string, last uint64) {
		testkit.Eventually(f.t, what+" to reach "+folder, func() bool { got, _ := m.edition(folder); return got > last })
	}
	quiet, _ := f.stored(to)
	spared, edition := f.stored(to)
	f.want(from, spared, edition, "before "+what)
	await(to, quiet, f.purge(from, kind, quiet, soft))
	if kind.name != "host" {
		f.want(to, spared, edition, "after "+what)
	}

	page := rand.IntN(busyPages)
	last := f.purge(from, kind, busyFolder(page), soft)
	for _, m := range f.nodes {
		await(m, busyFolder(page), last)
		m.purged[page].Store(last)
	}
}

// replace restarts a node as another version, on the same folders. It must keep
// its pages, and know from its first answer what was purged while it was away.
func (f *fleet) replace(m *member, version string) {
	kept, edition := f.stored(m)
	gone := map[purgeKind]string{}
	for _, kind := range purgeKinds[:3] {
		gone[kind], _ = f.stored(m)
	}
	m.inService.Lock()
	defer m.inService.Unlock()
	if code := m.Stop(); code != 0 {
		f.t.Errorf("the %s node exited with %d", m.version, code)
	}
	other := f.nodes[0]
	if other == m {
		other = f.nodes[1]
	}
	var last uint64
	for kind, folder := range gone {
		last = f.purge(other, kind, folder, false)
	}
	m.version, m.Path = version, f.binary(version)
	m.Start()
	for kind, folder := range gone {
		if got, a := m.edition(folder); got <= last {
			f.t.Errorf("restarted as %s, a node missed a %s purge: status %d, %s", version, kind.name, a.status, a.cacheStatus)
		}
	}
	f.want(m, kept, edition, "after its restart")
	testkit.Eventually(f.t, "three members", func() bool { return strings.Count(m.Admin("/status", "").Body, `"up":true`) == len(f.nodes) })
}

// crossBucket has one node upload and purge. The readers are of the other's
// version, and have only the bucket: no Redis, no disk and no origin.
func (f *fleet) crossBucket(from, to *member) {
	read := func(folder string) uint64 {
		reader := f.start(to.version, "")
		defer reader.Stop()
		f.siteDown.Store(true)
		defer f.siteDown.Store(false)
		got, _ := reader.edition(folder)
		return got
	}
	for _, kind := range purgeKinds {
		folder, edition := f.stored(from)
		testkit.Eventually(f.t, "the "+to.version+" node to find "+folder+" in S3", func() bool { return read(folder) == edition })
		if f.purge(from, kind, folder, false); read(folder) != 0 {
			f.t.Errorf("the %s node serves from S3 what a %s purge of the %s node has removed", to.version, kind.name, from.version)
		}
	}
}
