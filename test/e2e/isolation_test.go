package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// visit is one request of the property test.
type visit struct {
	path    string
	visitor string
	sign    string // how the visitor is known: "", Cookie or Authorization
	variant string
	referer string
}

var isolationPaths = []string{"/public", "/variant", "/referred", "/private", "/personal", "/by-cookie", "/revalidated"}

// page is the one right body for a visit. The last four paths differ by visitor.
func (v visit) page(release int64) string {
	who, variant := "anyone", ""
	if v.sign != "" && v.path != "/public" && v.path != "/variant" && v.path != "/referred" {
		who = v.visitor
	}
	if v.path == "/referred" {
		variant = v.referer
	}
	if v.path == "/variant" {
		variant = v.variant
	}
	return fmt.Sprintf("%s|%s|%s|%s|%d", prose(300), v.path, who, variant, release)
}

// hostileOrigin opts every page in and gives everyone an ignored cookie. It marks what is
// personal only as far as each mode's rules require.
func hostileOrigin(release *atomic.Int64, fault *atomic.Int32) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		v := visit{path: r.URL.Path, visitor: r.Header.Get("X-V"), variant: r.Header.Get("X-Requested-With"), referer: r.Referer()}
		for _, sign := range []string{"Cookie", "Authorization"} {
			if r.Header.Get(sign) != "" {
				v.sign = sign
			}
		}
		headers := []string{optIn, "Set-Cookie: given=" + v.visitor}
		switch v.path {
		case "/public", "/referred":
			headers = append(headers, "Cache-Control: public, max-age=600")
		case "/variant":
			headers = append(headers, "Cache-Control: public, max-age=600", "Vary: X-Requested-With")
		case "/private":
			headers = append(headers, "Cache-Control: private, max-age=600")
		case "/by-cookie":
			headers = append(headers, fresh, "Vary: Cookie")
		case "/personal":
			headers = append(headers[:1], "Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT")
		case "/revalidated":
			headers = append(headers, "Cache-Control: no-cache", `ETag: "same"`)
		}
		switch fault.Load() {
		case 1:
			answer(500, "error for "+v.visitor, headers[1:2]...)(w, r)
		case 2:
			cutShort(w, r)
		default:
			body := v.page(release.Load())
			answer(200, body[:100], headers...)(w, r)
			w.(http.Flusher).Flush()
			fmt.Fprint(w, body[100:])
		}
	}
}

func TestNoVisitorEverGetsAnothersBodyOrCookie(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"ttl", "ttl, expired: {strategy: serve_stale}", "http", "http, expired: {strategy: serve_stale}", "opt_in"} {
		for seed, wait := range []string{"1m", "0s"} {
			cache := mode + ", stream_after: " + wait + ", cookies: {ignore_add: [given]}"
			t.Run(mode+" streamed after "+wait, func(t *testing.T) { checkIsolation(t, cache, uint64(seed)) })
		}
	}
}

func checkIsolation(t *testing.T, mode string, seed uint64) {
	var release, purged, hits, personal atomic.Int64
	var fault atomic.Int32
	g := gatewaytest.Start(t, proxied(newSite(t, hostileOrigin(&release, &fault)).URL, "mode: "+mode))
	// Over HTTP/2 the visitors share one connection, as they do behind a balancer.
	client, rounds := g.Visitor, 200
	if gatewaytest.ProtocolOf(t) == gatewaytest.HTTP2 {
		client, _ = g.Connect()
		rounds, seed = 100, seed+2
	}
	var operator sync.Mutex
	var visitors sync.WaitGroup
	for n := range uint64(6) {
		random := rand.New(rand.NewPCG(seed, n))
		visitors.Go(func() {
			for range rounds {
				v := visit{
					path: isolationPaths[random.IntN(len(isolationPaths))], visitor: fmt.Sprint("v", n),
					sign: []string{"", "Cookie", "Authorization"}[random.IntN(3)], variant: fmt.Sprint(random.IntN(2)), referer: fmt.Sprint("https://from.test/", n),
				}
				switch roll := random.IntN(100); {
				case roll < 1:
					operator.Lock()
					next := release.Add(1)
					if r := g.Admin("/internal/cache/invalidate-all", `{"host_id": 1}`); r.Status == 200 {
						purged.Store(next)
					}
					operator.Unlock()
				case roll < 6:
					g.Admin("/internal/cache/invalidate", fmt.Sprintf(`{"host_id": 1, "urls": ["http://%s%s"], "soft": %t}`, g.Addr, v.path, roll > 2))
				case roll < 8:
					fault.Store(int32(roll - 5))
				case roll < 24:
					fault.Store(0)
				}
				headers := []string{"X-V: " + v.visitor, "Referer: " + v.referer, "X-Requested-With: " + v.variant, "Accept-Encoding: " + []string{"identity", "gzip", "zstd"}[random.IntN(3)]}
				if v.sign != "" {
					headers = append(headers, v.sign+": who="+v.visitor)
				}
				oldest := purged.Load()
				r := client.Get(v.path, headers...)
				if problem := judge(t, v, r, oldest, release.Load()); problem != "" {
					t.Errorf("%+v: %s; got %d %v", v, problem, r.Status, r.Header)
					return
				}
				if r.Header.Get("X-Render-Source") == "bypass_cache" {
					hits.Add(1)
				}
				if strings.Contains(r.Body, "|"+v.visitor+"|") {
					personal.Add(1)
				}
			}
		})
	}
	visitors.Wait()
	wantText(t, client.Get("/health", "Host: node"), 200, "ok") // bodies that broke off have not ended a shared connection
	if hits.Load() == 0 || personal.Load() == 0 {
		t.Fatalf("the run proves nothing: %d answers from cache, %d personal pages", hits.Load(), personal.Load())
	}
}

// judge says what is wrong with a reply. A page may be of any release since the
// last acknowledged purge. One that the origin let be stored for anyone may reach
// a visitor who is signed in, but never the other way round.
func judge(t *testing.T, v visit, r gatewaytest.Reply, oldest, newest int64) string {
	for _, cookie := range r.Header.Values("Set-Cookie") {
		if cookie != "given="+v.visitor {
			return "another visitor's cookie"
		}
	}
	if r.Err != nil || r.Status == 502 || r.Status == 500 && r.Body == "error for "+v.visitor {
		return ""
	}
	body, anonymous := unpack(t, r), v
	anonymous.sign, anonymous.referer = "", ""
	for release := oldest; release <= newest; release++ {
		if body == v.page(release) || body == anonymous.page(release) && r.Header.Get("X-Render-Source") == "bypass_cache" {
			return ""
		}
	}
	return fmt.Sprintf("a wrong page, ending in %q; releases %d to %d are allowed", body[max(len(body)-40, 0):], oldest, newest)
}
