package admin_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

var (
	googlebot = &crawler.Crawler{Name: "Googlebot", Purpose: crawler.Search}
	gptBot    = &crawler.Crawler{Name: "GPTBot", Purpose: crawler.AITraining}
)

// pastVisit is a visit to example.com. It was a hit if its status is 200, and else cost a render.
func pastVisit(age time.Duration, c *crawler.Crawler, verdict crawler.Verdict, path string, status int) telemetry.Event {
	e := telemetry.Event{
		Host: 1, Start: time.Now().Add(-age), Took: 10 * time.Millisecond, Crawler: c, Verdict: verdict, IsPage: true, Status: status,
		URL: []byte("http://example.com" + path), UserAgent: []byte(c.Name), Client: netip.MustParseAddr("192.0.2.7"),
		Outcome: page.Outcome{Source: page.FromCache, Result: page.Hit},
	}
	if status != http.StatusOK {
		e.Outcome, e.CostRender = page.Outcome{Source: page.FromRender, Result: page.New}, true
	}
	return e
}

const day = 24 * time.Hour

func someVisits() []telemetry.Event {
	return []telemetry.Event{
		pastVisit(10*day, googlebot, crawler.Verified, "/p/0", 200),
		pastVisit(3*day, gptBot, crawler.Unknown, "/p/1", 200),
		pastVisit(2*day, &crawler.Crawler{Name: "Retired", Purpose: crawler.SEOTool}, crawler.Unknown, "/gone", 404),
		pastVisit(4*time.Hour, googlebot, crawler.Verified, "/p/0", 200),
		pastVisit(3*time.Hour, googlebot, crawler.Verified, "/p/2", 503),
		pastVisit(2*time.Hour, googlebot, crawler.Impostor, "/p/3", 200),
		pastVisit(time.Hour, gptBot, crawler.Unknown, "/list?a=1&b=2", 200),
	}
}

// crawled configures a gateway without Chrome, whose sitemap lists /p/0 to /p/3.
func (s *site) crawled() string {
	return "roles: [gateway]\n" + strings.Replace(s.host(), "}]", ", sitemaps: [/sitemap/4]}, {id: 2, domain: other.test, origin: "+s.URL+"}]", 1)
}

func TestVisitsAreFiltered(t *testing.T) {
	t.Parallel()
	g := gatewaytest.StartWithVisits(t, newSite(t).crawled(), someVisits()...)
	list := func(query string) (paths string) {
		for cursor, more := "", true; more; more = cursor != "" {
			answer := data[history.VisitList](t, g.Admin("/internal/visits?limit=3&"+query+"&cursor="+url.QueryEscape(cursor), ""))
			for _, v := range answer.Items {
				paths += " " + strings.TrimPrefix(v.URL, "http://example.com")
			}
			cursor = answer.Cursor
		}
		return strings.TrimSpace(paths)
	}
	fiveDaysAgo := time.Now().Add(-5 * day)
	for query, want := range map[string]string{
		"":                                    "/list?a=1&b=2 /p/3 /p/2 /p/0 /gone /p/1 /p/0",
		"host_id=2":                           "",
		"crawler=gptbot,+Retired":             "/list?a=1&b=2 /gone /p/1",
		"crawler=x'+OR+'1'%3D'1&crawler=%25":  "",
		"purpose=seo-tool&purpose=ai-search":  "/gone",
		"host_id=1&verdict=impostor":          "/p/3",
		"status=404,5XX":                      "/p/2 /gone",
		"from=7d&to=1d":                       "/gone /p/1",
		fmt.Sprint("to=", fiveDaysAgo.Unix()): "/p/0",
		"to=" + fiveDaysAgo.In(time.FixedZone("", 7200)).Format(time.RFC3339):     "/p/0",
		"url=" + url.QueryEscape("HTTP://Example.com:80/list?b=2&utm_id=1&a=1#x"): "/list?a=1&b=2",
	} {
		equal(t, query, list(query), want)
	}
}

func TestTimesTakeFourForms(t *testing.T) {
	now := time.Date(2026, 3, 10, 12, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{
		"2026-03-01T12:00:00+02:00": "2026-03-01 10:00:00, 2026-03-01 10:00:00",
		"2026-03-01":                "2026-03-01 00:00:00, 2026-03-02 00:00:00",
		"86400":                     "1970-01-02 00:00:00, 1970-01-02 00:00:00",
		"1d12h":                     "2026-03-09 00:00:00, 2026-03-09 00:00:00",
		"0001-01-01":                "1970-01-01 00:00:00, 1970-01-01 00:00:00",
		"9999-12-31":                "2200-01-01 00:00:00, 2200-01-01 00:00:00",
	} {
		from, _ := admin.ParseFrom(text, now) // an error shows as the zero time
		to, _ := admin.ParseTo(text, now)
		equal(t, text, from.Format(time.DateTime)+", "+to.Format(time.DateTime), want)
	}
}

func TestBadQuestionsNameTheParameterAndItsForm(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, newSite(t).crawled())
	for _, route := range []string{"", "/summary", "/pages", "/coverage", "/impostors", "/last"} {
		for query, want := range map[string]string{
			"host_id=9": "host_id: no enabled host", "host_id=x": "host_id: must be an integer", "limit=1001": "limit: must be an integer from 1 to 1000",
			"purpose=ads": "purpose: must be among [search ", "verdict=fake": "verdict: must be among [verified ", "crawlers=a": "crawlers: unknown",
			"status=4": "status: must be codes such as 404 or classes such as 4xx", "status=200,600": "status: must be",
			"from=yesterday": "from: must be a time such as", "from=-7d": "from: must be", "to=1767225600000": "to: must be a time",
			"to=2026-02-30": "to: must be a time", "from=1d&to=2d": "to: must not be earlier than from",
			"url=/p/0": "url: ", "url=http://nowhere.test/": "url: no enabled host", "host_id=2&url=http://example.com/": "url: ",
		} {
			contains(t, route+"?"+query+": "+refusal(g.Admin("/internal/visits"+route+"?"+query, "")), ": 400 "+want)
		}
	}
	for request, want := range map[string]string{
		"?cursor=%21": "cursor: must be", "/coverage": "host_id: is required", "/last": "url: is required",
		"/summary?step=5": "step: must be a duration", "/summary?step=1h&from=90d": "step: makes more than 400 steps",
		"/summary?from=2199-01-01": "from: must be earlier than to",
	} {
		contains(t, refusal(g.Admin("/internal/visits"+request, "")), "400 "+want)
	}
}

func TestAnswersAboutVisitsKeepImpostorsApart(t *testing.T) {
	t.Parallel()
	g := gatewaytest.StartWithVisits(t, newSite(t).crawled(), someVisits()...)
	pages := func(query string) (out []string) {
		for _, p := range data[history.PageList](t, g.Admin("/internal/visits/pages?"+query, "")).Items {
			out = append(out, fmt.Sprint(strings.TrimPrefix(p.URL, "http://example.com"), " ", p.Visits))
		}
		return out
	}
	equal(t, "pages", pages("crawler=Googlebot"), []string{"/p/0 2", "/p/2 1"})
	equal(t, "impostors' pages", pages("verdict=impostor"), []string{"/p/3 1"})

	c := coverageOf(t, g.Gateway, "&crawler=Googlebot")
	equal(t, "never fetched", c.NeverFetched, []string{"http://example.com/p/1", "http://example.com/p/2", "http://example.com/p/3"})
	c = coverageOf(t, g.Gateway, "")
	equal(t, "in no sitemap", fmt.Sprint(c.UnlistedTotal, " ", c.Unlisted[0].URL, c.Mismatch), "1 http://example.com/list?a=1&b=2")

	visits := map[string]int64{}
	for _, s := range data[history.Summary](t, g.Admin("/internal/visits/summary", "")).Crawlers {
		visits[s.Crawler+" "+string(s.Verdict)] = s.Total.Visits
	}
	equal(t, "the last 24 hours", visits, map[string]int64{"Googlebot verified": 2, "Googlebot impostor": 1, "GPTBot unknown": 1})
	contains(t, g.Admin("/internal/visits/impostors", "").Body, `[{"network":"192.0.2.0/24","crawler":"Googlebot","visits":1,`)
	contains(t, g.Admin("/internal/visits/last?url=http://example.com/p/0", "").Body, `"verdict":"verified"`, `"visits":2}]`)
	equal(t, "inspected", len(data[admin.Inspection](t, g.Admin("/internal/cache/inspect?url=http://example.com/p/0", "")).Visits), 2)
	equal(t, "latest", data[admin.Activity](t, g.Admin("/internal/activity?limit=1", "")).Visits[0].Crawler, "GPTBot")
	contains(t, g.Admin("/internal/activity?visits=0", "").Body, `"visits":[]`)

	for _, route := range []string{"", "/summary", "/pages", "/coverage", "/impostors", "/last"} {
		r := g.Admin("/internal/visits"+route+"?host_id=2&url=http://other.test/", "")
		if r.Status != http.StatusOK || strings.Contains(r.Body, "null") {
			t.Errorf("%s, with nothing to list: got %d %s", route, r.Status, r.Body)
		}
	}
}

func coverageOf(t *testing.T, g *gatewaytest.Gateway, query string) (c admin.Coverage) {
	t.Helper()
	testkit.Eventually(t, "the sitemaps to be read", func() bool {
		c = data[admin.Coverage](t, g.Admin("/internal/visits/coverage?host_id=1"+query, ""))
		return !c.Reading
	})
	return c
}

func TestStatusAndMetricsTellOfTheHistoryAndItsSources(t *testing.T) {
	t.Parallel()
	lists := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/good" {
			http.NotFound(w, r)
			return
		}
		fmt.Fprint(w, `{"prefixes": [{"ipv4Prefix": "192.0.2.0/24"}]}`)
	}))
	defer lists.Close()
	yaml := newSite(t).plain()
	g := gatewaytest.Start(t, yaml+fmt.Sprintf("crawlers: {verify: {enabled: true, builtin_sources: false, lists: {GPTBot: ['%s/good?token=t0'], Bingbot: ['%[1]s/bad']}}}", lists.URL))
	g.Get("/", "Host: example.com", "User-Agent: Googlebot")
	var status admin.Status
	testkit.Eventually(t, "the visit and both lists", func() bool {
		g.Admin("/internal/visits", "") // has what is pending written
		status = data[admin.Status](t, g.Admin("/status", ""))
		s := status.Verification.Sources
		return status.History.Written == 1 && len(s) == 2 && s[0].Warning != "" && s[1].Entries == 1
	})
	contains(t, status.Verification.Sources[0].Warning, "404", "until it is fetched, it verifies no one")
	contains(t, gatewaytest.Do(http.MethodGet, "http://"+g.AdminAddr+"/metrics", "").Body, "history_written_total 1\n", "history_dropped_total 0\n",
		`verification_source_ok{url="`+lists.URL+`/good"} 1`, `verification_source_ok{url="`+lists.URL+`/bad"} 0`)

	g.Restart(yaml + "crawlers: {history: {enabled: false}}")
	contains(t, refusal(g.Admin("/internal/visits", "")), "409 the history is off")
	contains(t, g.Admin("/internal/activity", "").Body, `"visits":[]`)
}
