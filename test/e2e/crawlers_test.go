package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/crawlertest"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

const (
	asGPTBot     = "User-Agent: Mozilla/5.0 (compatible; GPTBot/1.2)"
	fromListed   = "X-Forwarded-For: 192.0.2.10"
	fromUnlisted = "X-Forwarded-For: 203.0.113.9"
	behindProxy  = "client_ip: {headers: [X-Forwarded-For]}\n"
	serviceKey   = "X-Render-Key: secret"
)

// newList serves the addresses of fromListed until the test ends.
func newList(t *testing.T) *crawlertest.List {
	list := crawlertest.NewList("192.0.2.0/24")
	t.Cleanup(list.Close)
	return list
}

// verifying is the YAML that verifies Googlebot by a list. more goes inside crawlers.verify, and rest inside crawlers.
func verifying(list *crawlertest.List, more, rest string) string {
	return fmt.Sprintf("crawlers: {verify: {enabled: true, builtin_sources: false, lists: {Googlebot: %q}, %s}, %s}\n", list.URL, more, rest)
}

// verdictOn makes a request, and returns the crawler and the verdict that are recorded for it.
func verdictOn(t *testing.T, g *gatewaytest.Local, target string, headers ...string) string {
	t.Helper()
	marker := fmt.Sprint("n", time.Now().UnixNano())
	g.Get(target+marker, headers...)
	return claimOf(awaitVisit(t, g.Gateway, marker))
}

func awaitLists(t *testing.T, g *gatewaytest.Local) {
	t.Helper()
	testkit.Eventually(t, "the list is fetched", func() bool { return verdictOn(t, g, "/", asBot, fromListed) == "Googlebot verified" })
}

func TestWhoseAddressIsJudged(t *testing.T) {
	t.Parallel()
	origin, list := newSite(t, answer(200, "page")), newList(t)
	yaml := proxied(origin.URL, "") + verifying(list, "", "")
	g := gatewaytest.Start(t, yaml+behindProxy)
	awaitLists(t, g)
	const service = "/render?url=http://shop.test/"
	type request struct {
		why, target, verdict string
		headers              []string
	}
	check := func(requests ...request) {
		for _, r := range requests {
			if got := verdictOn(t, g, r.target, append(r.headers, asBot)...); got != "Googlebot "+r.verdict {
				t.Errorf("%s: got %s, want %s", r.why, got, r.verdict)
			}
		}
	}
	check(
		request{"unlisted", "/", "impostor", []string{fromUnlisted}},
		request{"a listed address that the visitor wrote itself", "/", "impostor", []string{"X-Forwarded-For: 192.0.2.10, 203.0.113.9"}},
		request{"directly", "/", "impostor", nil},
		request{"behind a proxy that is not listed", "/", "unknown", []string{"X-Forwarded-For: 192.0.2.10, 10.1.2.3"}},
		request{"behind a proxy that uses another header", "/", "unknown", []string{"X-Real-IP: 192.0.2.10"}},
		request{"the service door, listed", service, "verified", []string{serviceKey, fromListed}},
		request{"the service door, unlisted", service, "impostor", []string{serviceKey, fromUnlisted}},
		request{"the service door, with no address", service, "unknown", []string{serviceKey}},
	)
	if got := verdictOn(t, g, "/", asGPTBot, fromUnlisted); got != "GPTBot unknown" {
		t.Errorf("a crawler with no source: got %s", got)
	}

	list.Answer(http.StatusInternalServerError, "") // from here on, only the saved list can tell
	g.Restart(yaml + "client_ip: {headers: [X-Forwarded-For], trusted_proxies: [10.0.0.1]}")
	check(
		request{"a header from no trusted proxy", "/", "impostor", []string{fromListed}},
		request{"the service door, from no trusted proxy", service, "unknown", []string{serviceKey, fromListed}},
	)
	g.Restart(yaml)
	check(request{"behind a proxy that is not read", "/", "unknown", []string{fromUnlisted}})
	for _, advice := range []string{"add that to client_ip.trusted_proxies", "set client_ip.headers"} {
		if !strings.Contains(g.Log(), advice) {
			t.Errorf("the log does not say %q", advice)
		}
	}
}

func TestAnImpostorIsAPersonOrIsRefused(t *testing.T) {
	t.Parallel()
	origin, list := newSite(t, answer(200, "page")), newList(t)
	yaml := proxied(origin.URL, "mode: ttl") + behindProxy
	g := gatewaytest.Start(t, yaml+verifying(list, "", ""))
	awaitLists(t, g)
	want(t, g.Get("/a", asPerson), 200, "bypass new", "page")
	want(t, g.Get("/a", asBot, fromUnlisted), 200, "bypass_cache hit", "page")

	testkit.Must(t, g.Node.Reload(g.Parse(yaml+verifying(list, "impostors: block", ""))))
	refused := g.Get("/a", asBot, fromUnlisted)
	wantText(t, refused, 403, "does not come from the crawler")
	wantHeader(t, refused.Header, "Cache-Control", "no-store")
	wantText(t, g.Get("/a", asBot, fromListed), 200, "page")
	wantText(t, g.Get("/a", asBot, fromUnlisted, "X-Edge-Render: eg-2"), 200, "page") // a render_ua may name Googlebot

	testkit.Must(t, g.Node.Reload(g.Parse(yaml)))
	if got := verdictOn(t, g, "/", asBot, fromUnlisted); got != "Googlebot unknown" {
		t.Errorf("with verification off again: got %s", got)
	}
}

func TestASignatureNamesItsCrawler(t *testing.T) {
	t.Parallel()
	origin, signer := newSite(t, answer(200, "page")), crawlertest.NewSigner()
	t.Cleanup(signer.Close)
	g := gatewaytest.Start(t, proxied(origin.URL, "mode: ttl")+verifying(newList(t), fmt.Sprintf("signers: {ChatGPT-User: %q}", signer.URL), ""))
	signed := func(headers ...string) []string {
		for fields := signer.Sign("shop.test", time.Now()); len(fields) > 0; fields = fields[2:] {
			headers = append(headers, fields[0]+": "+fields[1])
		}
		return headers
	}
	testkit.Eventually(t, "the keys are fetched", func() bool {
		return verdictOn(t, g, "/", signed("User-Agent: ChatGPT-User/1.0", "Host: shop.test")...) == "ChatGPT-User verified"
	})
	if got := verdictOn(t, g, "/render?url=https://shop.test/", signed(asPerson, serviceKey)...); got != "ChatGPT-User verified" {
		t.Errorf("a signed browser at the service door: got %s", got)
	}
	want(t, g.Get("/a", signed(asPerson, "Host: shop.test")...), 200, "bypass new", "page")
}

func TestBudgetsOfRequests(t *testing.T) {
	t.Parallel()
	origin, list := newSite(t, answer(200, "page")), newList(t)
	yaml := proxied(origin.URL, "mode: ttl") + "    url_rules: [{match: '*', action: bypass}]\n" + behindProxy
	g := gatewaytest.Start(t, yaml+verifying(list, "", ""))
	awaitLists(t, g)
	yaml += verifying(list, "", "budgets: {search: {requests: 2/d}, ai-training: block, ClaudeBot: allow}")
	testkit.Must(t, g.Node.Reload(g.Parse(yaml)))

	for range 3 {
		wantText(t, g.Get("/a", asBot, fromUnlisted), 200, "page") // an impostor uses up nothing
	}
	for _, address := range []string{"X-Forwarded-For: 10.0.0.1", fromListed} { // unknown, then verified
		want(t, g.Get("/a", asBot, address), 200, "bypass_cache hit", "page")
		want(t, g.Get("/a", asBot, address), 200, "bypass_cache hit", "page")
		wantText(t, g.Get("/a", asBot, address), 429, "used up its requests")
	}
	testkit.Must(t, g.Node.Reload(g.Parse(yaml)))
	refused := g.Get("/render?url=http://shop.test/a", asBot, fromListed, serviceKey)
	if wait, _ := time.ParseDuration(refused.Header.Get("Retry-After") + "s"); refused.Status != 429 || wait < 11*time.Hour || wait > 12*time.Hour {
		t.Errorf("after a reload: got %d with Retry-After %s, want 429 and half a day", refused.Status, wait)
	}
	wantText(t, g.Get("/a", asGPTBot), 403, "this crawler is blocked")
	for _, allowed := range [][]string{{"/robots.txt", asGPTBot}, {"/robots.txt", asBot, fromListed}, {"/a", "User-Agent: bingbot"}, {"/a", "User-Agent: ClaudeBot"}, {"/a", asPerson}} {
		wantText(t, g.Get(allowed[0], allowed[1:]...), 200, "page")
	}
}

func TestWhoCostsARender(t *testing.T) {
	t.Parallel()
	a, dns := newApp(t), crawlertest.NewDNS()
	t.Cleanup(dns.Close)
	dns.Add("192.0.2.10", "crawl-10.googlebot.com")
	g := gatewaytest.Start(t, rendering(a.URL, "")+"unmatched_dimension: desktop\n"+behindProxy+fmt.Sprintf(`
crawlers:
  verify: {enabled: true, builtin_sources: false, domains: {Googlebot: googlebot.com}, resolver: %q}
  budgets: {GPTBot: {renders: 1/d}}`, dns.Addr))

	want(t, g.Get("/a?b=1&a=2", asBot, fromUnlisted), 200, "bypass bypass", shell) // its verdict is still to come
	want(t, g.Get("/http://shop.test/a", asBot, fromUnlisted, "X-Prerender-Token: secret"), 200, "bypass bypass", shell)
	a.wantAsked(t, "/api", 0)
	wantDrawn(t, g.Get("/a", asBot, fromListed), "rendered new", "drawn")
	want(t, g.Get("/a", asBot, fromUnlisted), 200, "bypass bypass", shell)

	dns.Hold()
	wantDrawn(t, g.Get("/a", asBot, "X-Forwarded-For: 192.0.2.11"), "cache hit", "drawn")
	wantDrawn(t, g.Get("/slow-dns", asBot, "X-Forwarded-For: 192.0.2.11"), "rendered new", "drawn")
	dns.Release()

	a.become(answer(301, "", "Location: /a"))
	want(t, g.Get("/moved", asGPTBot), 301, "rendered new", "") // it takes no tab
	a.become(a.serve)
	wantDrawn(t, g.Get("/b", asGPTBot), "rendered new", "drawn")
	wantDrawn(t, g.Get("/a", asGPTBot), "cache hit", "drawn")
	refused := g.Get("/c", asGPTBot)
	if wantText(t, refused, 429, "used up its renders"); refused.Header.Get("Retry-After") == "" {
		t.Error("there is no Retry-After")
	}
	a.wantAsked(t, "/c", 0)

	for _, line := range []string{
		`crawler_renders_total{crawler="Googlebot"} 2`, `crawler_renders_total{crawler="GPTBot"} 1`,
		`crawler_verdicts_total{crawler="Googlebot",verdict="impostor"} 3`, `crawler_verdicts_total{crawler="Googlebot",verdict="verified"} 1`,
	} {
		testkit.Eventually(t, line, func() bool { return strings.Contains(g.Admin("/metrics", "").Body, line) })
	}
}
