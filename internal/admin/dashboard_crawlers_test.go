package admin_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

// card waits for the card with this title to show each part, and returns its text.
func (d dashboard) card(title string, parts ...string) (text string) {
	d.t.Helper()
	for _, part := range parts {
		testkit.Eventually(d.t, fmt.Sprintf("the card %q to show %q", title, part), func() bool {
			text = d.eval(`[...document.querySelectorAll("h2")].find(h => h.textContent === %q).parentNode.innerText.replace(/\s+/g, " ")`, title)
			return strings.Contains(text, part)
		})
	}
	return text
}

func (d dashboard) choose(name, value string) {
	d.eval(`{ const s = document.querySelector("[name=%s]"); s.value = %q; s.dispatchEvent(new Event("change", {bubbles: true})) }`, name, value)
}

func TestCrawlersView(t *testing.T) {
	t.Parallel()
	s, mayRead := newSite(t), make(chan struct{})
	s.before = func(r *http.Request) {
		select {
		case <-mayRead:
		case <-r.Context().Done():
		}
	}
	hostile := pastVisit(time.Minute, &crawler.Crawler{Name: "Odd" + markup, Purpose: crawler.Preview}, crawler.Unknown, "/?"+markup+strings.Repeat("x", 300), 404)
	hostile.UserAgent = []byte(`"><script>top.hacked=1</script>`)
	script := hostile
	script.URL = []byte("javascript:top.hacked=1")
	otherScheme := pastVisit(60*day, gptBot, crawler.Unknown, "", 200)
	otherScheme.URL = []byte("https://example.com/p/3")
	g := gatewaytest.StartWithVisits(t, s.crawled(), append(someVisits(), hostile, script, otherScheme)...)

	d := openDashboard(t, g.AdminAddr)
	d.logIn(gatewaytest.AdminKey)
	d.click("Crawlers")
	d.card("Sitemaps", "The sitemaps are being read")
	d.shows("8 visits by 4 crawlers", "4 errors", "Verification is off")
	close(mayRead)
	d.card("Sitemaps", "2 pages never fetched by any crawler", "http://example.com /p/2 /p/3", "2 crawled pages in no sitemap",
		"crawlers asked for them at https://example.com")
	d.card("Crawlers", "Googlebot 3 1 0 1 67% 10 ms 3 0 1 3 h ago Search", "Odd"+markup)
	d.card("Errors that crawlers got", "/gone 1 404 Retired 2 days ago", "javascript:top.hacked=1")
	d.card("Impostors", "192.0.2.0/24 Googlebot 1 2 h ago")
	for _, title := range []string{"Most crawled pages", "Latest visits"} {
		equal(t, title+" has an impostor's page", strings.Contains(d.card(title, markup, "/p/0"), "/p/3"), false)
	}
	d.eval(`{ const a = document.querySelector(".area"); a.dispatchEvent(new Event("focus")); a.dispatchEvent(new KeyboardEvent("keydown", {key: "Home"})) }`)
	contains(t, d.eval(`document.querySelector(".tip").innerText`), "Odd"+markup, `Googlebot\n0\nAll\n0`)
	equal(t, "code ran", d.eval(`"hacked" in window || document.querySelector("main img, main script, main a:not([href^='#'])") !== null`), "false")
	d.eval(`document.querySelector(".area").dispatchEvent(new Event("blur"))`)
	d.looksRight("crawlers")

	d.click("By purpose")
	contains(t, d.eval(`document.querySelector(".legend").innerText`), "Search", "AI training")
	d.click("Googlebot")
	d.card("Sitemaps", "3 pages never fetched by Googlebot")
	d.choose("period", "7d")
	d.shows("2 visits by 1 crawler")
	equal(t, "fragment", d.eval("location.hash"), `"#crawlers?host_id=1&period=7d&crawler=Googlebot&purpose=&by=purpose"`)
	d.card("Most crawled pages", "/p/0")
	d.click("/p/0")
	d.card("Each crawler's last visit", "Googlebot verified 4 h ago 2 200")

	// One question fails, and the other cards are still filled.
	d.eval(`{ const real = fetch; window.fetch = (url, init) => real(url.replace("impostors?", "impostors?bad=1&"), init) }`)
	d.eval(`location.hash = "#crawlers?host_id=2"`)
	d.card("Impostors", "This could not be loaded: bad: unknown parameter")
	d.card("Visits", "No crawler has come")
	d.card("Sitemaps", "No sitemap could be read", "https://other.test/sitemap.xml")

	// A second gateway joins, at an address where nothing listens.
	redis := redistest.Start(t).Addr
	member := func(id, advertise string) string {
		return s.crawled() + fmt.Sprintf("eg_id: %s\nredis: {addr: %s}\ninternal: {listen: '127.0.0.1:0', advertise: '%s', auth_key: %s}\n", id, redis, advertise, gatewaytest.AdminKey)
	}
	gatewaytest.Start(t, member("far", gatewaytest.FreeAddr(t)))
	g.Restart(member("near", gatewaytest.FreeAddr(t)))
	testkit.Eventually(t, "both members", func() bool { return len(data[admin.Status](t, g.Admin("/status", "")).Members) == 2 })
	d.click("Crawlers")
	d.shows("Visits to node far are missing here", "8 visits by 4 crawlers")

	// A file stands where the state folder should be.
	g.Restart(s.crawled() + "storage: {base_path: '{cache}', state_path: '{state}/history.db'}")
	g.Get("/p/0", "Host: example.com", "User-Agent: Googlebot")
	testkit.Eventually(t, "the visit to be dropped", func() bool {
		return data[history.Summary](t, g.Admin("/internal/visits/summary", "")).Dropped == 1
	})
	d.click("Refresh")
	d.shows("The history had to drop 1 visit.", "1 visit by 1 crawler", "This node's history: ")

	g.Restart(s.crawled() + "crawlers: {history: {enabled: false}}")
	d.click("Refresh")
	d.shows("The history is off")
}
