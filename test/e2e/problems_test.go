package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ncruces/go-sqlite3"

	"github.com/pagekiln/pagekiln/internal/history/problems"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

const (
	kettles = `<h1>Kettles</h1><p>We sell kettles of every size, in steel and in glass.</p>`
	// faultyPage has no title, and the link that its script adds is broken.
	faultyPage = `<!doctype html>` + kettles + `<script>document.body.insertAdjacentHTML("beforeend", '<a href="/gone">More</a>')</script>`
	mendedPage = `<!doctype html><title>Kettles</title>` + kettles
)

// shopWith serves a page at /a, and a sitemap that lists a redirect.
func shopWith(html string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/a":
			answer(200, html)(w, r)
		case "/moved":
			answer(301, "", "Location: /a")(w, r)
		case "/sitemap.txt":
			answer(200, "http://shop.test/moved\n", "Content-Type: text/plain")(w, r)
		default:
			answer(404, "gone")(w, r)
		}
	}
}

// renderAnew has a crawler ask for pages that are not in the cache.
func renderAnew(t *testing.T, g *gatewaytest.Local, paths ...string) {
	t.Helper()
	for _, path := range paths {
		wantText(t, g.Admin("/internal/cache/invalidate", `{"host_id": 1, "urls": ["http://shop.test`+path+`"]}`), 200, "entries_invalidated")
		testkit.Must(t, g.Get(path, asBot, "Host: shop.test").Err)
	}
}

// awaitProblems takes each as "path kind", in the order of the list.
func awaitProblems(t *testing.T, g *gatewaytest.Local, want ...string) []problems.Problem {
	t.Helper()
	var list struct{ Data problems.List }
	testkit.Eventually(t, fmt.Sprint("the problems ", want), func() bool {
		r := g.Admin("/internal/problems", "")
		wantText(t, r, 200, "items")
		testkit.Must(t, json.Unmarshal([]byte(r.Body), &list))
		return slices.EqualFunc(list.Data.Items, want, func(p problems.Problem, text string) bool {
			return fmt.Sprint(p.URL, " ", p.Kind) == "http://shop.test"+text
		})
	})
	return list.Data.Items
}

func TestProblemsOpenOutlastARestartAndClose(t *testing.T) {
	t.Parallel()
	origin := newSite(t, shopWith(faultyPage))
	yaml := "roles: [gateway, render]\nhosts: [{id: 1, domain: shop.test, origin: " + origin.URL + ", sitemaps: ['http://shop.test/sitemap.txt']}]\n"
	g := gatewaytest.Start(t, yaml)
	renderAnew(t, g, "/a", "/gone", "/moved")
	before := awaitProblems(t, g, "/a no-title", "/a broken-link", "/moved redirect-in-sitemap")

	g.Restart(yaml)
	testkit.Must(t, g.Node.Reload(g.Parse(yaml+"mute_problems: [redirect-in-sitemap]")))
	after := awaitProblems(t, g, "/a no-title", "/a broken-link")
	if !slices.Equal(after, before[:2]) {
		t.Errorf("after the restart: got %+v, want %+v", after, before[:2])
	}
	origin.become(shopWith(mendedPage))
	renderAnew(t, g, "/a")
	awaitProblems(t, g)
}

func TestAClusterSharesItsProblemsAndTellsTheWebhookOnce(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	var posts []string
	hook := newSite(t, func(_ http.ResponseWriter, r *http.Request) {
		var body struct{ Group problems.Group }
		_ = json.NewDecoder(r.Body).Decode(&body) // a bad body shows as a wrong kind
		mu.Lock()
		defer mu.Unlock()
		posts = append(posts, string(body.Group.Kind))
	})
	redis, origin := redistest.Start(t), newSite(t, shopWith(faultyPage))
	start := func(id, roles string) *gatewaytest.Local {
		return gatewaytest.Start(t, fmt.Sprintf("eg_id: %s\nroles: [%s]\nredis: {addr: %q}\ninternal: {listen: %q, auth_key: %s}\nproblems: {webhook: %q}\nhosts: [{id: 1, domain: shop.test, origin: %s}]",
			id, roles, redis.Addr, gatewaytest.FreeAddr(t), gatewaytest.AdminKey, hook.URL, origin.URL))
	}
	a, b := start("a", "gateway, render"), start("b", "gateway")
	renderAnew(t, b, "/a")
	renderAnew(t, a, "/gone")
	atA, atB := awaitProblems(t, a, "/a no-title", "/a broken-link"), awaitProblems(t, b, "/a no-title", "/a broken-link")
	if !slices.Equal(atA, atB) {
		t.Errorf("a has %+v, and b has %+v", atA, atB)
	}
	// Once a node has noted both groups as announced, by itself or by the other, it sends nothing more.
	for _, g := range []*gatewaytest.Local{a, b} {
		testkit.Eventually(t, "both groups to be announced", func() bool { return announcedGroups(g) == 2 })
	}
	mu.Lock()
	if got := strings.Join(slices.Sorted(slices.Values(posts)), " "); got != "broken-link no-title" {
		t.Errorf("the webhook heard of %q", got)
	}
	mu.Unlock()

	origin.become(shopWith(strings.Replace(faultyPage, "<h1>", "<title>Kettles</title><h1>", 1)))
	renderAnew(t, a, "/a")
	awaitProblems(t, b, "/a broken-link")
	b.Node.Close()
	awaitProblems(t, a, "/a broken-link")
}

func announcedGroups(g *gatewaytest.Local) int64 {
	db := sqlfile.Connect(filepath.Join(g.Dir, "state", "problems.db"), sqlite3.OPEN_READONLY)
	defer db.Close()
	return db.SQL("SELECT count(*) FROM groups WHERE announced").Number()
}
