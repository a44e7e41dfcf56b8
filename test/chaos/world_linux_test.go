package chaos

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/faultnet"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
	"github.com/pagekiln/pagekiln/internal/testkit/s3test"
)

// world is one gateway and all that it depends on.
type world struct {
	t            *testing.T
	random       *rand.Rand
	gateway      *gatewaytest.Process
	origin       *faultnet.Link
	s3           *faultnet.Link
	oddErrors    oddErrors
	redis        *redistest.Server // nil with the embedded index
	site         *site
	cache, state disk

	load   *load
	probes int
	mended time.Time // when the fault ended, if that was before its function returned
}

// cachedPages is how many pages people ask for. Each is stored again before each fault.
func cachedPages() int {
	if *long {
		return 60
	}
	return 25 // the fewest that have every size
}

// memoryLimit is less than the pages take, so that files are read all the time.
func memoryLimit() int {
	if *long {
		return 2 << 20
	}
	return 1 << 20
}

func newWorld(t *testing.T, withRedis bool, seed uint64) *world {
	w := &world{t: t, random: rand.New(rand.NewPCG(seed, 6)), site: &site{arrive: make(chan struct{}), goOn: make(chan struct{})}}
	w.cache, w.state = w.newDisk("cache", "64m"), w.newDisk("state", "16m")
	w.origin, w.s3 = w.serve(w.site), w.serve(w.oddErrors.around(s3test.Start(t)))
	yaml := fmt.Sprintf(`
server: {listen: "{addr}", drain_timeout: 20s, origin_pool_size: 8, http2: {clear_text: true}}
storage: {base_path: %q, state_path: %q, memory_limit: %d}
fallback: {s3: {endpoint: "http://%s", bucket: pages, access_key: key, secret_key: secret-key}}
chrome: {pool_size: 1, tabs_per_browser: 1} # more would be opened as needed, and move the baseline
render: {timeout: 4s, cache: {ttl: 1s}}
bypass: {timeout: 3s, cache: {enabled: true, mode: ttl, ttl: 400ms}}
hosts:
  - id: 1
    domain: 127.0.0.1
    origin: http://%s
    url_rules:
      - {match: "/live/*", action: bypass, bypass: {cache: {enabled: false}}}
      - {match: /held, action: bypass, bypass: {timeout: 1m, cache: {enabled: false}}}
      - {match: "/probe/*", action: render, render: {cache: {ttl: 1h}}}
`, w.cache.folder, w.state.folder, memoryLimit(), w.s3.Addr, w.origin.Addr)
	if withRedis {
		w.redis = redistest.Start(t)
		yaml += fmt.Sprintf("redis: {addr: %q}\n", w.redis.Addr)
	}
	w.gateway = gatewaytest.StartProcess(t, yaml)
	t.Cleanup(func() { w.gateway.Stop() })
	return w
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) serve(handler http.Handler) *faultnet.Link {
	server := httptest.NewServer(handler)
	w.t.Cleanup(server.Close)
	return faultnet.Start(w.t, server.Listener.Addr().String())
}

// get leaves no connection open, which would count against the baseline.
func (w *world) get(path, agent string) answer {
	c := connection{addr: w.gateway.Addr}
	defer c.close()
	return c.get(path, agent, false)
}

// insist sends a request by each protocol beside the load, and takes no excuse for a failure.
func (w *world) insist(path, agent string) (wait func()) {
	var asking sync.WaitGroup
	l := w.load
	for _, c := range []client{&connection{addr: w.gateway.Addr}, &multiplexer{addr: w.gateway.Addr}} {
		asking.Go(func() {
			defer c.close()
			l.countStrictly(path, c.get(path, agent, false))
		})
	}
	return asking.Wait
}

func (w *world) files() (paths []string) {
	_ = filepath.WalkDir(w.cache.folder, func(path string, d fs.DirEntry, err error) error { // files come and go
		if err == nil && !d.IsDir() {
			paths = append(paths, path)
		}
		return nil
	})
	return paths
}

// warm returns once every page has a copy on disk and in S3.
func (w *world) warm() {
	w.t.Helper()
	for i := range cachedPages() + renderPages {
		path, agent := fmt.Sprint("/cached/", i), gatewaytest.Browser
		if i >= cachedPages() {
			path, agent = fmt.Sprint("/rendered/", i-cachedPages()), gatewaytest.Googlebot
		}
		testkit.Eventually(w.t, path+" to be stored", func() bool {
			a := w.get(path, agent)
			return isPage(a.body, path) && strings.Contains(a.via, "cache")
		})
	}
	testkit.Eventually(w.t, "the uploads", func() bool { return w.status().Stores.S3Queued == 0 })
}

// whole reports whether everything works: a new page is rendered, written to
// disk and found again, and a purge of it is recorded in the index and in S3.
func (w *world) whole() bool {
	w.probes++
	path := fmt.Sprint("/probe/", w.probes)
	for _, via := range []string{"rendered new", "cache hit"} {
		if a := w.get(path, gatewaytest.Googlebot); a.via != via || !isPage(a.body, path) {
			return false
		}
	}
	url := "http://127.0.0.1" + path
	files, _ := filepath.Glob(fmt.Sprintf("%s/1/*/*/*/*/*/%016x_*.html", w.cache.folder, xxhash.Sum64String(url)))
	return len(files) > 0 && w.gateway.Admin("/internal/cache/invalidate", fmt.Sprintf(`{"host_id": 1, "urls": [%q]}`, url)).Status == http.StatusOK
}

type status struct {
	Pool struct {
		Busy, Queued int
		Groups       []int `json:"process_groups"`
	} `json:"pool"`
	Stores struct {
		S3Queued int `json:"s3_queued"`
	} `json:"stores"`
}

func (w *world) status() status {
	var answer struct{ Data status }
	w.must(json.Unmarshal([]byte(w.gateway.Admin("/status", "").Body), &answer))
	return answer.Data
}

// metric returns a number without labels from /metrics.
func (w *world) metric(name string) int {
	match := regexp.MustCompile(`(?m)^` + name + ` (\d+)$`).FindStringSubmatch(w.gateway.Admin("/metrics", "").Body)
	if match == nil {
		w.t.Fatal("the metrics lack " + name)
	}
	n, err := strconv.Atoi(match[1])
	w.must(err)
	return n
}
