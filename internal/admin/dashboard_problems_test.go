package admin_test

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/history/problems"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

const twoSites = "roles: [gateway]\nhosts: [{id: 1, domain: example.com, render_key: a}, {id: 2, domain: other.test, render_key: b}]\n"

// startWithProblems starts a gateway whose first host has five pages without a title, and some worse ones.
func startWithProblems(t *testing.T) *gatewaytest.Local {
	g := gatewaytest.Start(t, twoSites)
	g.Node.Close()
	book := problems.Open(problems.Options{Config: g.Node.Config, Path: filepath.Join(g.Dir, "state", "problems.db"), Log: slog.New(slog.DiscardHandler)})
	record := func(path string, kind audit.Kind, cause, detail string) {
		facts := audit.Facts{URL: "https://example.com" + path, Status: 200, IsHTML: true}
		testkit.Must(t, book.Record(t.Context(), 1, 1, time.Now().Add(-3*time.Hour), facts, []audit.Problem{{Kind: kind, Cause: cause, Detail: detail}}))
	}
	for i := range 5 {
		record(fmt.Sprint("/p/", i), audit.NoTitle, "", "The page has no <title>, or an empty one.")
		record(fmt.Sprint("/cart/", i), audit.ScriptError, fmt.Sprint("TypeError: ", string(rune('a'+i)), " is not a function"), "Uncaught TypeError at app.js:12")
	}
	record("/?q="+markup+strings.Repeat("x", 300), audit.RenderFailed, "cause"+markup+strings.Repeat("y", 150), `"><script>top.hacked=1</script>`+strings.Repeat("z", 300))
	book.Close()
	g.Restart(twoSites)
	return g
}

func TestProblemRoutes(t *testing.T) {
	t.Parallel()
	g := startWithProblems(t)
	list := func(query string) problems.List {
		return data[problems.List](t, g.Admin("/internal/problems?"+query, ""))
	}
	first := list("host_id=1&limit=10")
	equal(t, "the two pages of the list", []int{len(first.Items), len(list("cursor=" + first.Cursor).Items)}, []int{10, 1})
	equal(t, "two kinds", len(list("kind=no-title,render-failed").Items), 6)
	equal(t, "one URL, as it may be spelt", len(list("url="+url.QueryEscape("https://EXAMPLE.com/p/1?utm_source=x")).Items), 1)
	contains(t, g.Admin("/internal/problems?host_id=2", "").Body, `{"items":[],"cursor":""}`)
	groups := data[admin.ProblemGroups](t, g.Admin("/internal/problems/groups?limit=2", "")).Items
	equal(t, "groups", []any{len(groups), groups[1].Pages, len(list("group=" + groups[1].ID).Items)}, []any{2, 5, 5})

	for query, want := range map[string]string{
		"kind=untitled": "kind: must be among [render-failed origin-error", "cursor=x": "cursor: must be", "group=1": "group: must be", "host_id=3": "no enabled host",
		"url=https://third.test/": "url: ", "host_id=2&url=https://example.com/": "other.test", "since=1d": "unknown parameter",
	} {
		r := g.Admin("/internal/problems?"+query, "")
		contains(t, fmt.Sprint(r.Status, " ", r.Body), "400 ", want)
	}
	contains(t, gatewaytest.Do(http.MethodGet, "http://"+g.AdminAddr+"/metrics", "").Body,
		`problems_open{host="example.com",kind="no-title",severity="error"} 5`+"\n", `problems_open{host="other.test",kind="no-title",severity="error"} 0`+"\n")

	g.Restart(twoSites + "problems: {enabled: false}")
	equal(t, "when it is off", g.Admin("/internal/problems", "").Status, http.StatusConflict)
}

func TestProblemsView(t *testing.T) {
	t.Parallel()
	g := startWithProblems(t)
	d := openDashboard(t, g.AdminAddr)
	d.logIn(gatewaytest.AdminKey)
	d.card("Problems of pages", "6 errors", "5 warnings")
	d.click("See the 7 groups")
	d.shows("cause"+markup, `"><script>top.hacked=1</script>`, "5 pages", "first seen 3 h ago", "The page has no <title>", audit.NoTitle.Advice())
	equal(t, "the order", d.eval(`[...document.querySelectorAll("h2 .badge:last-child")].map(b => b.textContent)`), `["render-failed","no-title","script-error"]`)
	d.eval(`document.querySelector("details").open = true`)
	d.shows("mute_problems: [render-failed]")
	d.looksRight("problems")
	d.click("Show all 5 pages")
	d.click("Show 2 more groups")
	d.shows("/p/4", "e is not a function")
	equal(t, "code ran", d.eval(`"hacked" in window || document.querySelector("main img, main script, main a:not([href^='#'])") !== null`), "false")

	d.click("/p/4")
	d.card("Open problems", "no-title The page has no <title>")
	d.click("no-title")
	d.shows("5 errors")
	d.choose("host_id", "2")
	d.shows("No open problem matches")

	g.Restart(twoSites + "mute_problems: [render-failed, no-title, script-error]")
	d.click("Problems")
	d.shows("No problem is open")
	d.looksRight("no-problems")
	g.Restart(twoSites + "problems: {enabled: false}")
	d.click("Refresh")
	d.shows("Set problems.enabled to true")
}
