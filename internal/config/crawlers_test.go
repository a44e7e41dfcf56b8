package config

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/crawler"
)

func claimed(c *Config, userAgent string) *crawler.Crawler {
	return c.Hosts[0].Classify([]byte(userAgent)).Crawler
}

func TestAUsersCrawlerJoinsTheAliasOfItsPurpose(t *testing.T) {
	c := parse(t, `
crawlers:
  add:
    Acme Search: {operator: Acme, purpose: search, match_ua: "*AcmeBot*"}
    gptbot: {purpose: ai-search, match_ua: ["*GPTBot*", "*NewGPT*"]}
hosts:
  - {id: 1, domain: a}
  - {id: 2, domain: b, dimensions: {ai: {id: 1, match_ua: $ChatGPTTrainingBot}}}`)
	for _, want := range []struct {
		host       int
		ua, result string
	}{
		{0, "AcmeBot/1.0 (like Googlebot)", "Acme Search search desktop"}, {0, android + "AcmeBot/1.0", "Acme Search search mobile"},
		{1, "AcmeBot/1.0", "Acme Search search bypass"}, {1, "NewGPT/2", "GPTBot ai-search ai"}, {0, "Google-Agent", "Google-Agent user-agent bypass"},
	} {
		v := c.Hosts[want.host].Classify([]byte(want.ua))
		equal(t, want.ua, v.Crawler.Name+" "+string(v.Crawler.Purpose)+" "+v.Dimension.Name, want.result)
	}
	equal(t, "the built-in lists", claimed(c, "NewGPT").Proofs.Lists, []string{"https://openai.com/gptbot.json"})
	equal(t, "another configuration", claimed(parse(t, rules("")), "AcmeBot/1.0"), nil)
	if len(builtInNames)+maxOwnCrawlers > crawler.Most {
		t.Errorf("%d built-in crawlers leave no room for %d more", len(builtInNames), maxOwnCrawlers)
	}
}

func TestACrawlersBudgetOutranksThatOfItsPurpose(t *testing.T) {
	c := parse(t, rules("")+`
crawlers:
  budgets: {ai-training: Block, claudebot: allow, Google Ads: {renders: 0/h, requests: 10 / Second}}`)
	equal(t, "GPTBot", claimed(c, "GPTBot").Budget, crawler.Budget{Block: true})
	equal(t, "ClaudeBot", claimed(c, "ClaudeBot").Budget, crawler.Budget{})
	equal(t, "Googlebot", claimed(c, "Googlebot").Budget, crawler.Budget{})
	equal(t, "Google Ads", claimed(c, "AdsBot-Google").Budget, crawler.Budget{Requests: crawler.Rate{Count: 10, Per: time.Second}, Renders: crawler.Rate{Per: time.Hour}})
	equal(t, "another configuration", claimed(parse(t, rules("")), "GPTBot").Budget, crawler.Budget{})
}

func TestAUsersSourcesReplaceTheBuiltInOnes(t *testing.T) {
	c := parse(t, rules("")+`
crawlers:
  verify:
    enabled: true
    resolver: "::1"
    lists: {googlebot: "http://127.0.0.1:1/list", Bingbot: []}
    domains: {Yandex: [".Example.COM.", "*.b.test"]}
    networks: {Screaming Frog: 192.0.2.7}`)
	equal(t, "resolver", c.Crawlers.Verify.Resolver, "[::1]:53")
	equal(t, "Googlebot", claimed(c, "Googlebot").Proofs.Lists, []string{"http://127.0.0.1:1/list"})
	equal(t, "its domains", claimed(c, "Googlebot").Proofs.Domains, []string{"googlebot.com"})
	equal(t, "Bingbot", len(claimed(c, "bingbot").Proofs.Lists), 0)
	equal(t, "Yandex", claimed(c, "YandexBot").Proofs.Domains, []string{"example.com", "b.test"})
	equal(t, "networks", claimed(c, "Screaming Frog SEO Spider").Proofs.Networks, []netip.Prefix{netip.MustParsePrefix("192.0.2.7/32")})

	c = parse(t, `crawlers: {verify: {enabled: true, builtin_sources: false, lists: {GPTBot: "http://127.0.0.1:1/"}}}`)
	var sources []string
	for _, entry := range c.Crawlers.Catalogue.All {
		sources = append(append(append(sources, entry.Proofs.Lists...), entry.Proofs.Domains...), entry.Proofs.Signers...)
	}
	equal(t, "without the built-in ones", sources, []string{"http://127.0.0.1:1/"})
}

func TestABadCrawlerSettingIsExplained(t *testing.T) {
	for yaml, want := range map[string]string{
		"budgets: {GTPBot: block}":                           "the nearest is GPTBot",
		"budgets: {ai_training: block}":                      "the nearest is ai-training",
		"budgets: {GPTBot: deny}":                            "must be allow, block, or rates",
		"budgets: {GPTBot: }":                                "must be allow, block, or rates",
		"budgets: {GPTBot: block, gptbot: allow}":            "is set twice",
		"budgets: {GPTBot: {renders: 60}}":                   "a count and a unit",
		"budgets: {GPTBot: {render: 1/m}}":                   "the nearest is renders",
		"budgets: [GPTBot]":                                  "must be a mapping",
		"verify: {lists: {search: 'https://a.test/'}}":       "is not in the catalogue",
		"verify: {lists: {GPTBot: a.test/list}}":             "must be an https://",
		"verify: {lists: 'https://a.test/'}":                 "must be a mapping",
		"verify: {domains: {GPTBot: com}}":                   "must be a domain",
		"verify: {networks: {GPTBot: 10.0.0.0/33}}":          "must be an IP address or a range",
		"verify: {signers: {GPTBot: 'https://a.test/keys'}}": "with no path",
		"verify: {resolver: 'udp://a'}":                      "must be an IP address, or host:port",
		"add: {Bot: }":                                       "needs purpose and match_ua",
		"add: {Bot: {purpose: search}}":                      "match_ua: is required",
		"add: {Bot: {purpose: search, match_ua: '*'}}":       "matches an ordinary browser",
		"add: {Bot: {purpose: search, match_ua: '~('}}":      "match_ua",
		"add: {Bot: {purpose: search, match_ua: $AIBots}}":   "not an alias",
		"add: {Search: {purpose: search, match_ua: x}}":      "has another meaning",
		"add: {'a,b': {purpose: search, match_ua: x}}":       "up to 64 letters",
		"add: {a: &a {purpose: search, match_ua: x}, A: *a}": "is defined twice",
	} {
		if got := faults(t, "crawlers: {"+yaml+"}"); !strings.Contains(got, want) || strings.Count(got, "c.yaml:") != 1 {
			t.Errorf("%s: got %q, want only %q", yaml, got, want)
		}
	}
}
