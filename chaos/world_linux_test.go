package chaos

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/pagekiln/pagekiln/internal/faultnet"
	"github.com/pagekiln/pagekiln/internal/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/redistest"
)

// world is one gateway and all that it depends on.
type world struct {
	t       *testing.T
	random  *rand.Rand
	gateway *gatewaytest.Process
	origin  *faultnet.Link
	s3      *faultnet.Link
	redis   *redistest.Server // nil with the embedded index
	load    *load
	probes  int
}

const (
	originPool  = 8
	memoryLimit = 2 << 20 // less than the pages take, so that files are read all the time
	segmentSize = 64 << 10
)

func newWorld(t *testing.T, withRedis bool, seed uint64) *world {
	w := &world{t: t, random: rand.New(rand.NewPCG(seed, visitors))}
	backend := s3mem.New()
	w.must(backend.CreateBucket("pages"))
	w.origin, w.s3 = w.serve(&site{}), w.serve(gofakes3.New(backend).Server())
	yaml := fmt.Sprintf(`
server: {listen: "{addr}", drain_timeout: 20s, origin_pool_size: %d}
storage: {base_path: "{cache}", state_path: "{state}", memory_limit: %d}
fallback: {s3: {endpoint: "http://%s", bucket: pages, access_key: key, secret_key: secret}}
chrome: {pool_size: 1, tabs_per_browser: 1} # more would be opened as needed, and move the baseline
render: {timeout: 4s, cache: {ttl: 1s}}
bypass: {timeout: 3s, cache: {enabled: true, mode: ttl, ttl: 400ms}}
hosts:
  - id: 1
    domain: 127.0.0.1
    origin: http://%s
    url_rules:
      - {match: "/live/*", action: bypass, bypass: {cache: {enabled: false}}}
      - {match: "/probe/*", action: render, render: {cache: {ttl: 1h}}}
`, originPool, memoryLimit, w.s3.Addr, w.origin.Addr)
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

func (w *world) cache() string { return filepath.Join(w.gateway.Dir, "cache") }

func (w *world) files() (paths []string) {
	_ = filepath.WalkDir(w.cache(), func(path string, d fs.DirEntry, err error) error { // files come and go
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
	for i := range cachedPages + renderPages {
		path, agent := fmt.Sprint("/cached/", i), gatewaytest.Browser
		if i >= cachedPages {
			path, agent = fmt.Sprint("/rendered/", i-cachedPages), gatewaytest.Googlebot
		}
		gatewaytest.Eventually(w.t, path+" to be stored", func() bool {
			r := w.gateway.Get(path, "User-Agent: "+agent, "Host: 127.0.0.1")
			return isPage(r.Body, path) && strings.Contains(r.Via(), "cache")
		})
	}
	gatewaytest.Eventually(w.t, "the uploads", func() bool { return w.status().Stores.S3Queued == 0 })
}

// whole reports whether everything works: a new page is rendered, written to
// disk and found again, and a purge of it is recorded in the index and in S3.
func (w *world) whole() bool {
	w.probes++
	path := fmt.Sprint("/probe/", w.probes)
	for _, via := range []string{"rendered new", "cache hit"} {
		if r := w.gateway.Get(path, "User-Agent: "+gatewaytest.Googlebot, "Host: 127.0.0.1"); r.Via() != via || !isPage(r.Body, path) {
			return false
		}
	}
	url := "http://127.0.0.1" + path
	files, _ := filepath.Glob(fmt.Sprintf("%s/1/*/*/*/*/*/%016x_*.html", w.cache(), xxhash.Sum64String(url)))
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

// resources is what a leak would show in.
type resources struct{ goroutines, descriptors, mappings int }

func (w *world) resources() (r resources) {
	if match := regexp.MustCompile(`(?m)^go_goroutines (\d+)`).FindStringSubmatch(w.gateway.Admin("/metrics", "").Body); match != nil {
		r.goroutines, _ = strconv.Atoi(match[1])
	} else {
		w.t.Fatal("the metrics lack go_goroutines")
	}
	proc := fmt.Sprint("/proc/", w.gateway.PID())
	open, err := filepath.Glob(proc + "/fd/*")
	w.must(err)
	for _, fd := range open {
		// The hot tier's descriptors go with its mappings.
		if target, _ := os.Readlink(fd); !strings.Contains(target, "memfd:pagekiln") {
			r.descriptors++
		}
	}
	maps, err := os.ReadFile(proc + "/maps")
	w.must(err)
	r.mappings = strings.Count(string(maps), "memfd:pagekiln")
	return r
}
