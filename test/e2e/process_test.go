package e2e

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

// The race detector empties pools at random, so allocations are counted in the
// binary as it is shipped, through its own metrics. A scrape allocates too: as in
// testing.AllocsPerRun, the count is divided by the hits and rounded.
func TestAHotHitAllocatesNothing(t *testing.T) {
	t.Parallel()
	const hits = 20_000
	small, large := prose(2000), prose(33<<10)
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		body, vary := small, "Vary: Accept-Encoding"
		if strings.HasSuffix(r.URL.Path, "large") {
			body = large
		}
		if strings.HasSuffix(r.URL.Path, "varies") {
			vary = "Vary: Accept"
		}
		answer(200, body, fresh, optIn, vary, `ETag: "v1"`)(w, r)
	})
	yaml := rendering(s.URL, "") + `event_logging: {file: {enabled: true, path: access.log}}
client_ip: {headers: [X-Forwarded-For]}
bothit_recache: {enabled: true}
crawlers:
  verify: {enabled: true, builtin_sources: false, networks: {Googlebot: 203.0.113.9}}
  budgets: {Googlebot: {requests: 1000000/s}}
`
	yaml = strings.Replace(yaml, "    origin:", `    url_rules:
      - {match: "~^/(ttl)/", bypass: {cache: {enabled: true, mode: ttl}}}
      - {match: "/http/*", bypass: {cache: {enabled: true, mode: http, ignore_reload: true}}}
      - {match: "/opt/*", bypass: {cache: {enabled: true, mode: opt_in}}}
    origin:`, 1)
	for index, extra := range map[string]string{"embedded": "", "redis": "redis: {addr: " + redistest.Start(t).Addr + "}"} {
		g := gatewaytest.StartBinary(t, gatewaytest.ShippedBinary(t), yaml+extra)
		for name, request := range map[string][]string{
			"snapshot":       {"/page?b=1&utm_id=7&a=2", asBot, "Accept-Encoding: gzip, br"},
			"service door":   {"/render?url=http%3A%2F%2Fshop.test%2Fpage", asBot, "X-Render-Key: secret"},
			"prerender form": {"/http://shop.test/page", "User-Agent: new", "X-Prerender-Token: secret", "Accept: text/markdown"},
			"nginx's form":   {"/http://shop.test/caf%25c3%25a9%3Fb=1&a=2", asBot, "X-Prerender-Token: secret", "X-Prerender-Int-Type: Nginx"},
			"service ttl":    {"/render?url=http://shop.test/ttl/a", asPerson, "X-Render-Key: secret"},
			"ttl, sendfile":  {"/ttl/large", asPerson},
			"http, variant":  {"/http/varies", asPerson, "Accept: text/html", "Cookie: a=1", "Cache-Control: max-stale"},
			"ttl, analytics": {"/ttl/varies", asPerson, "Cookie: _ga=1; _fbp=2"},
			"http, cookies":  {"/http/varies", asPerson, "Cookie: _ga=1; a=2", "Cache-Control: no-cache, no-transform"},
			"http, 304":      {"/http/a", asPerson, `If-None-Match: "v1"`},
			"opt_in":         {"/opt/varies", asPerson, "Accept-Encoding: zstd"},
		} {
			if index == "redis" && name != "snapshot" && name != "http, variant" { // the index matters only to the look-up
				continue
			}
			text := "GET " + request[0] + " HTTP/1.1\r\nHost: shop.test\r\nX-Forwarded-For: 203.0.113.9\r\n" + strings.Join(request[1:], "\r\n") + "\r\n\r\n"
			l := dial(t, g.Addr)
			testkit.Eventually(t, name+" to be hot", func() bool {
				return strings.HasSuffix(l.write(text).reply().Header.Get("Cache-Status"), "memory")
			})
			// Background work adds to some rounds; an allocation in a hit adds to all.
			each := 1.0
			for round := 0; round < 6 && each >= 0.5; round++ {
				before := metric(t, g.Gateway, "go_memstats_mallocs_total")
				if before == 0 {
					t.Fatal("the metrics do not count allocations")
				}
				for range hits / 100 {
					l.write(strings.Repeat(text, 100))
					for range 100 {
						skipHit(t, l.in)
					}
				}
				each = (metric(t, g.Gateway, "go_memstats_mallocs_total") - before) / hits
			}
			if each >= 0.5 {
				t.Errorf("%s, %s: %.2f allocations for each hit", index, name, each)
			}
		}
		g.Stop()
	}
}

// skipHit reads a response, more cheaply than net/http does, and requires a hit.
func skipHit(t testing.TB, in *bufio.Reader) {
	length, hit := 0, false
	for {
		text, err := in.ReadSlice('\n')
		if err != nil {
			t.Fatal(err)
		}
		if digits, ok := bytes.CutPrefix(text, []byte("Content-Length: ")); ok {
			for _, digit := range bytes.TrimSpace(digits) {
				length = length*10 + int(digit-'0')
			}
		}
		if hit = hit || string(text) == "X-Render-Cache: hit\r\n"; len(text) == 2 {
			break
		}
	}
	if _, err := in.Discard(length); err != nil || !hit {
		t.Fatalf("hit: %t, error: %v", hit, err)
	}
}

// underLoad keeps visitors coming while disturb runs, and requires that each
// gets the right page. disturb can wait for them to make progress.
func underLoad(t *testing.T, visit func(i int) string, disturb func(progress func())) {
	var visits atomic.Int64
	var stop atomic.Bool
	wait := crowd(4, func(int) gatewaytest.Reply {
		for !stop.Load() {
			if problem := visit(int(visits.Add(1))); problem != "" {
				t.Error(problem)
				stop.Store(true)
			}
		}
		return gatewaytest.Reply{}
	})
	defer wait()
	defer stop.Store(true)
	disturb(func() {
		goal := visits.Load() + 60
		testkit.Eventually(t, "more visits", func() bool { return visits.Load() >= goal || stop.Load() })
	})
}

func TestLosingOrTruncatingCacheFilesUnderLoadGivesNoWrongBody(t *testing.T) {
	t.Parallel()
	bodies, sizes := map[string]string{}, []int{3000, 20_000, 300_000}
	for i := range 24 {
		bodies[fmt.Sprint("/", i)] = fmt.Sprint(i) + prose(sizes[i%len(sizes)])
	}
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) { answer(200, bodies[r.URL.Path])(w, r) })
	dir, secureAddr := t.TempDir(), gatewaytest.FreeAddr(t)
	secure := &tls.Config{ServerName: "shop.test", RootCAs: writeCertificate(t, dir)}
	// The budget is too small for all pages, so some are hot and some come from disk.
	g := gatewaytest.StartProcess(t, proxied(s.URL, "mode: ttl")+fmt.Sprintf(`storage: {base_path: "{cache}", state_path: "{state}", memory_limit: 2MiB}
server: {listen: "{addr}", tls: {enabled: true, listen: %q, cert_file: %[2]s/cert.pem, key_file: %[2]s/key.pem}}`, secureAddr, dir))
	visitors := []*gatewaytest.Visitor{
		g.Visitor, gatewaytest.NewVisitor(t, secureAddr, gatewaytest.HTTP1, secure), gatewaytest.NewVisitor(t, secureAddr, gatewaytest.HTTP2, secure),
	}
	cache := filepath.Join(g.Dir, "cache")
	underLoad(t, func(i int) string {
		path, by := fmt.Sprint("/", i%len(bodies)), i/len(sizes)%len(visitors)
		// All say https, so that they share their pages.
		if r := visitors[by].Get(path, atShop, overHTTPS, "Accept-Encoding: "+[]string{"identity", "gzip"}[i%5%2]); r.Err != nil || unpack(t, r) != bodies[path] {
			return fmt.Sprintf("%s, visitor %d: status %d, %d bytes, error %v", path, by, r.Status, len(r.Body), r.Err)
		}
		return ""
	}, func(progress func()) {
		for _, size := range []int64{0, 100, 2999, 5000} {
			progress()
			files, _ := filepath.Glob(filepath.Join(cache, "1/*/*/*/*/*/*.html*"))
			if len(files) == 0 {
				t.Error("no cache file was found")
			}
			for _, file := range files {
				_ = os.Truncate(file, size) // the gateway may have replaced it already
			}
			progress()
			_ = os.RemoveAll(cache) // it is being written to meanwhile
			progress()
		}
	})
	fetches := 0
	for path := range bodies { // any one page may stay hot throughout
		fetches += len(s.asked(path))
	}
	if fetches <= len(bodies) {
		t.Error("no page had to be fetched again, so the faults were never met")
	}
}

func TestAReloadDropsNoRequestAndABadFileChangesNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t, answer(200, "page"))
	yaml := proxied(s.URL, "mode: ttl")
	g := gatewaytest.StartProcess(t, yaml)
	reload := func(yaml, logged string) {
		before := len(g.Log())
		g.WriteConfig(yaml)
		g.Signal(syscall.SIGHUP)
		testkit.Eventually(t, logged, func() bool { return strings.Contains(g.Log()[before:], logged) })
	}
	underLoad(t, func(i int) string {
		if r := g.Get(fmt.Sprint("/", i%50)); r.Body != "page" {
			return fmt.Sprintf("status %d, error %v", r.Status, r.Err)
		}
		return ""
	}, func(progress func()) {
		progress()
		reload(yaml+"    url_rules: [{match: /old, action: status_410}]", "is reloaded")
		wantText(t, g.Get("/old"), 410, "Gone")
		reload(yaml+"    url_ruls: []", "pagekiln.yaml:8")
		wantText(t, g.Get("/old"), 410, "Gone")
		reload(yaml+`server: {listen: "127.0.0.1:1"}`, "server.listen")
		progress()
	})
}

func TestABadConfigNamesFileLineAndCauseAndStartsNothing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "bad.yaml"), []byte("render:\n  timout: 5s\n  cache: {ttl: soon}\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(gatewaytest.Binary(t), "serve", "-c", "bad.yaml")
	cmd.Dir = dir
	out, _ := cmd.CombinedOutput()
	if !regexp.MustCompile(`(?s)bad.yaml:2.*timeout.*bad.yaml:3.*duration`).Match(out) || cmd.ProcessState.ExitCode() != 1 {
		t.Fatalf("exit code %d: %s", cmd.ProcessState.ExitCode(), out)
	}
	if files, _ := os.ReadDir(dir); len(files) != 1 {
		t.Fatalf("it left %v", files)
	}
}

func TestTheDemoDoesWhatItPrints(t *testing.T) {
	t.Parallel()
	cmd := exec.Command(gatewaytest.Binary(t), "demo", "--listen", gatewaytest.FreeAddr(t), "--admin", gatewaytest.FreeAddr(t))
	cmd.Stderr = os.Stderr
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		_ = cmd.Process.Signal(syscall.SIGINT) // Wait tells how it went
		if err := cmd.Wait(); err != nil {
			t.Error(err)
		}
	}()
	wanted := []string{`<main id="app"></main>`, "<h1>Celadon</h1>", "# The glaze book", `"success":true`}
	for lines := bufio.NewScanner(stdout); lines.Scan() && !strings.HasPrefix(lines.Text(), "Ctrl-C"); {
		if command := lines.Text(); strings.HasPrefix(command, "  curl") {
			if out, err := exec.Command("sh", "-c", command).Output(); err != nil || !strings.Contains(string(out), wanted[0]) {
				t.Fatalf("%s gave %s (%v), want %s", command, out, err, wanted[0])
			}
			wanted = wanted[1:]
		}
	}
	if len(wanted) > 0 {
		t.Fatalf("it printed no command that gives %q", wanted)
	}
}
