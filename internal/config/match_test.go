package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	android       = "Mozilla/5.0 (Linux; Android 6.0.1; Nexus 5X Build/MMB29P) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0.6778.69 Mobile Safari/537.36 "
	iPhone        = "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) AppleWebKit/605.1.15 (KHTML, like Gecko) Mobile/15E148 "
	compatible    = "Mozilla/5.0 AppleWebKit/537.36 (KHTML, like Gecko; compatible; "
	googleDesktop = "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)"
	googleMobile  = android + "(compatible; Googlebot/2.1; +http://www.google.com/bot.html)"
)

func TestEachAliasMatchesItsCrawlerAlone(t *testing.T) {
	agents := map[string]string{
		"GooglebotSearchDesktop SearchBots":                 compatible + "Googlebot/2.1; +http://www.google.com/bot.html) Chrome/131.0.6778.69 Safari/537.36",
		"GooglebotSearchMobile SearchBots MobileSearchBots": googleMobile,
		"GoogleBotAds SearchBots":                           "AdsBot-Google (+http://www.google.com/adsbot.html)",
		"GoogleBotAdsMobileWeb SearchBots MobileSearchBots": android + "(compatible; AdsBot-Google-Mobile; +http://www.google.com/mobile/adsbot.html)",
		"BingbotDesktop SearchBots":                         compatible + "bingbot/2.0; +http://www.bing.com/bingbot.htm) Chrome/116.0.1938.76 Safari/537.36",
		"BingbotMobile SearchBots MobileSearchBots":         android + "(compatible; bingbot/2.0; +http://www.bing.com/bingbot.htm)",
		"SearchBots":                "Mozilla/5.0 (compatible; YandexImages/3.0; +http://yandex.com/bots)",
		"ChatGPTUserBot AIBots":     "Mozilla/5.0 AppleWebKit/537.36 (KHTML, like Gecko); compatible; ChatGPT-User/1.0; +https://openai.com/bot",
		"ChatGPTTrainingBot AIBots": compatible + "GPTBot/1.2; +https://openai.com/gptbot)",
		"OpenAISearchBot AIBots":    "Mozilla/5.0 AppleWebKit/537.36 (KHTML, like Gecko); compatible; OAI-SearchBot/1.0; +https://openai.com/searchbot",
		"PerplexityBot AIBots":      compatible + "PerplexityBot/1.0; +https://perplexity.ai/perplexitybot)",
		"PerplexityUserBot AIBots":  compatible + "Perplexity-User/1.0; +https://perplexity.ai/perplexity-user)",
		"AnthropicBot AIBots":       compatible + "ClaudeBot/1.0; +claudebot@anthropic.com)",
		"AnthropicUserBot AIBots":   compatible + "Claude-User/1.0; +Claude-User@anthropic.com)",
		"AnthropicSearchBot AIBots": compatible + "Claude-SearchBot/1.0; +Claude-SearchBot@anthropic.com)",
		"Amazonbot AIBots":          compatible + "Amazonbot/0.1; +https://developer.amazon.com/support/amazonbot) Chrome/119.0.6045.214 Safari/537.36",
		"AmazonUser AIBots":         compatible + "Amzn-User/0.1) Chrome/119.0.6045.214 Safari/537.36",
		"Messengers":                "WhatsApp/2.23.20.0 A",
		"Socials":                   "facebookexternalhit/1.1 (+http://www.facebook.com/externalhit_uatext.php)",
		"SEOTools":                  "Mozilla/5.0 (compatible; AhrefsBot/7.0; +http://ahrefs.com/robot/)",
	}
	for alias := range builtInAliases {
		bots := parse(t, "bothit_recache: {enabled: true, match_ua: [$"+alias+"]}").BothitRecache
		for names, ua := range agents {
			equal(t, alias+" on "+ua, bots.Matches([]byte(ua)), strings.Contains(" "+names+" ", " "+alias+" "))
		}
	}
}

func TestBrowsersInsideAppsArePeople(t *testing.T) {
	h := parse(t, rules("")).Hosts[0]
	for _, ua := range []string{
		"", android, iPhone + "Instagram 334.0.4.32.98 (iPhone14,5; iOS 17_5; en_US)", android + "YaBrowser/24.1 YandexSearch/24.10 YaApp_Android/24.10",
		iPhone + "NAVER(inapp; search; 2000; 12.5.3)", iPhone + "[FBAN/FBIOS;FBAV/470.0]", iPhone + "[Pinterest/iOS]", iPhone + "[LinkedInApp]",
		android + "DuckDuckGo/5", android + "baiduboxapp/13.50", iPhone + "Snapchat/12.90", iPhone + "Twitter for iPhone/10.0", iPhone + "Line/14.8.0",
		android + "SogouMobileBrowser/5.28", iPhone + "KAKAOTALK 10.8", android + "Telegram-Android/11.2", iPhone + "GSA/320.0", iPhone + "BingSapphire/28.0",
		android + "MetaIAB Facebook", iPhone + "DaumApps/6.9 DaumDevice/mobile", android + "Valve Steam Client", android + "Notion/3.9 Electron/31", iPhone + "Tumblr/iPhone/35.0",
		android + "AliApp(DingTalk/7.5) com.alibaba.android.rimet", android + "coc_coc_browser/120.0", iPhone + "Flipboard/4.3", android + "Lightning/5.1", iPhone + "Kagi/1.0",
		android + "WhatsApp/2.24", "Mozilla/5.0 (Linux; Android 12; CUBOT KingKong) Chrome/120.0 Mobile", desktopUA, mobileUA,
	} {
		equal(t, ua, h.Classify([]byte(ua)), Visitor{Dimension: h.DimensionByID(0)})
	}
	for ua, want := range map[string]string{
		googleDesktop: "desktop Googlebot", googleMobile: "mobile Googlebot", "Googlebot": "desktop Googlebot", "TelegramBot (like TwitterBot)": "desktop Telegram",
		"Mozilla/5.0 (compatible; Yeti/1.1; +https://naver.me/spd)": "desktop Naver Yeti", android + "(compatible; Bytespider)": "desktop Bytespider",
		"yacybot (/global; amd64 Linux)": "desktop YaCy", // the last of them, and so the largest number in the memo
	} {
		for range 2 { // the second answer is the memo's
			v := h.Classify([]byte(ua))
			equal(t, ua, v.Dimension.Name+" "+v.Crawler.Name, want)
		}
	}
}

func TestMostSpecificAgentWinsAndBlockBeatsAll(t *testing.T) {
	c := parse(t, `
dimensions:
  regexp: {id: 1, match_ua: "~*bot"}
  short: {id: 2, match_ua: "*Bot*"}
  long: {id: 3, match_ua: "*SomeBot*"}
  exact: {id: 4, match_ua: [SomeBot, BadBot]}
  banned: {id: 5, action: block, match_ua: "~^Bad"}
  bypass: {match_ua: "*Monitor Bot*"}
unmatched_dimension: block
hosts:
  - {id: 1, domain: a}
  - {id: 2, domain: b, dimensions: {scrapers: {id: 9, action: block, match_ua: $SEOTools}}}
  - {id: 3, domain: c, dimensions: {}, unmatched_dimension: bypass}
`)
	for ua, want := range map[string]string{"a bot": "short", "SomeBot/1": "long", "somebot": "exact", "BadBot": "banned", "Monitor Bot": "bypass", "curl": "block"} {
		equal(t, ua, c.Hosts[0].Classify([]byte(ua)).Dimension.Name, want)
	}
	equal(t, "a block alone extends", c.Hosts[1].Classify([]byte("AhrefsBot")).Dimension.Name+c.Hosts[1].Classify([]byte("a bot")).Dimension.Name, "scrapersshort")
	equal(t, "none", c.Hosts[2].FirstRender(), nil)
}

const site = `
dimensions: {desktop: {id: 1, match_ua: $SearchBots}, mobile: {id: 2, width: 400}, banned: {id: 3, action: block, match_ua: Bad}}
hosts:
  - id: 1
    domain: h
    url_rules:
      - {match: "~^/blog", action: status_410}
      - {match: "/blog/*", action: render}
      - {match: "/blog/old/*", action: status_404}
      - {match: "/blog/*", match_query: {page: "~^[0-9]+$", q: ["a b", "x*"]}, action: bypass}
      - {match: /blog/old/one, action: render, render: {dimension: mobile}}
      - {match: ["/admin/*", "/u` + "\u0308" + `ber"], action: block}
      - {match: "*.pdf", action: bypass}
      - {match: /search, match_query: {q: "*"}, action: status_404}
`

func TestDecisions(t *testing.T) {
	h := parse(t, site).Hosts[0]
	for _, c := range []struct {
		url, ua string
		door    page.Door
		want    string
	}{
		{"/", googleDesktop, page.Proxy, "render desktop 0"},
		{"/", "person", page.Service, "bypass bypass 0"},
		{"/blog", googleDesktop, page.Proxy, "status desktop 410"},
		{"/BLOG/a", googleDesktop, page.Proxy, "render desktop 0"},
		{"/blog/a", "person", page.Proxy, "bypass bypass 0"},
		{"/blog/a", "person", page.Service, "render desktop 0"},
		{"/blog/a", "Bad", page.Service, "status banned 0"},
		{"/blog/old/a", "person", page.Proxy, "status bypass 404"},
		{"/blog/old/a?q=a+b&page=2", googleDesktop, page.Proxy, "bypass bypass 0"},
		{"/blog/a?q=a+b&page=two", googleDesktop, page.Proxy, "render desktop 0"},
		{"/blog/old/one", googleDesktop, page.Proxy, "render mobile 0"},
		{"/blog/old/one", "person", page.Proxy, "bypass bypass 0"},
		{"/page?file=x.pdf", googleDesktop, page.Proxy, "render desktop 0"},
		{"/search?q=", googleDesktop, page.Proxy, "render desktop 0"},
		{"/search?q=1", googleDesktop, page.Proxy, "status desktop 404"},
		{"/%61dmin/", "person", page.Proxy, "status bypass 403"},
		{"//admin/x", "person", page.Proxy, "status bypass 403"},
		{"/x/%2e%2e/admin/x", "person", page.Proxy, "status bypass 403"},
		{"/u%CC%88ber", "person", page.Proxy, "status bypass 403"},
		{"/%c3%9cber", "person", page.Proxy, "status bypass 403"},
	} {
		for range 2 {
			_, rule, err := h.Resolve("https://h" + c.url)
			if err != nil {
				t.Fatal(err)
			}
			action, dim := rule.Decide(h.Classify([]byte(c.ua)), c.door)
			equal(t, c.url+" for "+c.ua, fmt.Sprintf("%s %s %d", action, dim.Name, rule.Status.Code), c.want)
		}
	}
}

func TestHostsAndPorts(t *testing.T) {
	c := parse(t, "hosts: [{id: 1, domain: a.example}, {id: 2, domain: 'localhost:3000', origin: 'http://o'}, {id: 3, domain: 'localhost:4000', origin: 'http://o'}]")
	id := func(h *Host) int {
		if h == nil {
			return 0
		}
		return h.ID
	}
	for authority, want := range map[string][2]int{
		"A.Example": {1, 0}, "a.example.:443": {1, 0}, "a.example:8080": {0, 0}, "a.example.evil": {0, 0},
		"localhost:4000": {3, 3}, "localhost": {0, 2}, "localhost:10070": {0, 2}, "": {0, 0},
	} {
		equal(t, authority, [2]int{id(c.ServiceHost([]byte("http"), []byte(authority))), id(c.ProxyHost([]byte(authority)))}, want)
	}
}

func TestRequestPathDoesNotAllocate(t *testing.T) {
	c := parse(t, site+"bothit_recache: {enabled: true}")
	authority, scheme, path, query, ua, name := []byte("H:443"), []byte("https"), []byte("/blog/%41"), []byte("q=a+b&page=1"), []byte(googleMobile), []byte("utm_x")
	if n := testing.AllocsPerRun(100, func() {
		h := c.ServiceHost(scheme, authority)
		rule := h.Rule(path, query)
		rule.Decide(h.Classify(ua), page.Proxy)
		if c.ProxyHost(authority) != nil || !rule.TrackingParams.Drops(name) || !rule.BothitRecache.Matches(ua) {
			t.Fatal("wrong answer")
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestTrackersAreBlockedByHostNotByMention(t *testing.T) {
	r := parse(t, "render: {blocked_patterns: ['*/ads/*']}").Render
	for url, want := range map[string]bool{
		"https://www.google-analytics.com/g/collect?v=2": true, "https://www.facebook.com/tr?id=1": true, "https://h/ads/a.js": true,
		"https://h/?from=google-analytics.com/": false, "https://www.facebook.com/trips": false, "https://nothotjar.com/": false,
	} {
		equal(t, url, r.Blocks(url), want)
	}
}
