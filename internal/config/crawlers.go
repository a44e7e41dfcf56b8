package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/pattern"
)

// crawler is a family of robots, known by the product tokens in its User-Agent.
// A token names the robot and never its maker alone: the browsers inside the
// Yandex, Naver, Baidu, DuckDuckGo, Pinterest or Instagram apps are people.
type crawler struct {
	name   string
	groups string   // the aliases that it belongs to, separated by spaces
	match  []string // patterns
}

// crawlers is searched in order, so a robot that imitates another ("TelegramBot
// (like TwitterBot)") stands before it.
var crawlers = []crawler{
	{"Google Ads", "SearchBots", []string{"*AdsBot-Google*", "*Mediapartners-Google*"}},
	{"Googlebot", "SearchBots", []string{"*Googlebot*", "*Google-InspectionTool*", "*Storebot-Google*", "*GoogleOther*"}},
	{"Bingbot", "SearchBots", []string{"*bingbot*", "*BingPreview*", "*adidxbot*", "*msnbot*"}},
	{"Yandex", "SearchBots", []string{"*yandex.com/bots*", "*YandexBot*"}},
	{"Baiduspider", "SearchBots", []string{"*Baiduspider*"}},
	{"DuckDuckBot", "SearchBots", []string{"*DuckDuckBot*"}},
	{"Yahoo Slurp", "SearchBots", []string{"*Yahoo! Slurp*"}},
	{"Applebot", "SearchBots", []string{"*Applebot*"}},
	{"Naver Yeti", "SearchBots", []string{"*Yeti/*"}},
	{"SeznamBot", "SearchBots", []string{"*SeznamBot*"}},
	{"Sogou", "SearchBots", []string{"*Sogou web spider*"}},
	{"PetalBot", "SearchBots", []string{"*PetalBot*"}},
	{"Qwantbot", "SearchBots", []string{"*Qwantbot*", "*Qwantify*"}},
	{"MojeekBot", "SearchBots", []string{"*MojeekBot*"}},
	{"Coc Coc", "SearchBots", []string{"*coccocbot*"}},

	{"ChatGPT-User", "AIBots ChatGPTUserBot", []string{"*ChatGPT-User*"}},
	{"OAI-SearchBot", "AIBots OpenAISearchBot", []string{"*OAI-SearchBot*"}},
	{"GPTBot", "AIBots ChatGPTTrainingBot", []string{"*GPTBot*"}},
	{"Perplexity-User", "AIBots PerplexityUserBot", []string{"*Perplexity-User*"}},
	{"PerplexityBot", "AIBots PerplexityBot", []string{"*PerplexityBot*"}},
	{"Claude-User", "AIBots AnthropicUserBot", []string{"*Claude-User*"}},
	{"Claude-SearchBot", "AIBots AnthropicSearchBot", []string{"*Claude-SearchBot*"}},
	{"ClaudeBot", "AIBots AnthropicBot", []string{"*ClaudeBot*", "*anthropic-ai*", "*Claude-Web*"}},
	{"Amazonbot", "AIBots Amazonbot", []string{"*Amazonbot*", "*Amzn-SearchBot*"}},
	{"Amzn-User", "AIBots AmazonUser", []string{"*Amzn-User*"}},
	{"Meta AI", "AIBots", []string{"*meta-externalagent*", "*meta-externalfetcher*", "*meta-webindexer*"}},
	{"Bytespider", "AIBots", []string{"*Bytespider*"}},
	{"CCBot", "AIBots", []string{"*CCBot/*"}},
	{"DuckAssistBot", "AIBots", []string{"*DuckAssistBot*"}},
	{"MistralAI-User", "AIBots", []string{"*MistralAI-User*"}},
	{"YouBot", "AIBots", []string{"*YouBot*"}},

	{"Telegram", "Messengers", []string{"*TelegramBot*"}},
	{"WhatsApp", "Messengers", []string{"WhatsApp/*", "WhatsApp"}},
	{"Slack", "Messengers", []string{"*Slackbot*", "*Slack-ImgProxy*"}},
	{"Discord", "Messengers", []string{"*Discordbot*"}},
	{"Skype", "Messengers", []string{"*SkypeUriPreview*", "*MicrosoftPreview*"}},
	{"Viber", "Messengers", []string{"*ViberBot*", "Viber", "Viber/*"}},
	{"LINE", "Messengers", []string{"*line-poker*"}},
	{"KakaoTalk", "Messengers", []string{"*kakaotalk-scrap*"}},

	{"Facebook", "Socials", []string{"*facebookexternalhit*", "*facebookcatalog*", "*Facebot*"}},
	{"Twitterbot", "Socials", []string{"*Twitterbot*"}},
	{"LinkedIn", "Socials", []string{"*LinkedInBot*"}},
	{"Pinterest", "Socials", []string{"*Pinterestbot*", "*pinterest.com/bot*"}},
	{"Reddit", "Socials", []string{"*redditbot*"}},
	{"Snapchat", "Socials", []string{"*Snap URL Preview Service*"}},
	{"VK", "Socials", []string{"*vkShare*"}},
	{"Mastodon", "Socials", []string{"*(Mastodon/*", "Mastodon/*http.rb*"}},
	{"Bluesky", "Socials", []string{"*Bluesky Cardyb*"}},
	{"Embeds", "Socials", []string{"*Embedly*", "*Iframely*", "*Quora Link Preview*"}},

	{"Ahrefs", "SEOTools", []string{"*AhrefsBot*", "*AhrefsSiteAudit*"}},
	{"Semrush", "SEOTools", []string{"*SemrushBot*", "*SiteAuditBot*"}},
	{"Screaming Frog", "SEOTools", []string{"*Screaming Frog SEO Spider*"}},
	{"Moz", "SEOTools", []string{"*rogerbot*", "*DotBot/*"}},
	{"Majestic", "SEOTools", []string{"*MJ12bot*"}},
	{"Site auditors", "SEOTools", []string{"*Sitebulb*", "*OnCrawl*", "*botify*", "*deepcrawl*", "*JetOctopus*"}},
}

// phone marks the User-Agent of a robot that crawls as a smartphone.
const phone = "~*android|iphone|mobile"

// deviceAliases split one family by the device that it poses as.
var deviceAliases = map[string][]agentSpec{
	"GooglebotSearchDesktop": {{match: "*Googlebot*", not: phone}, {match: "*Google-InspectionTool*", not: phone}},
	"GooglebotSearchMobile":  {{match: "*Googlebot*", and: phone}, {match: "*Google-InspectionTool*", and: phone}},
	"GoogleBotAds":           {{match: "*AdsBot-Google*", not: phone}},
	"GoogleBotAdsMobileWeb":  {{match: "*AdsBot-Google-Mobile*"}},
	"BingbotDesktop":         {{match: "*bingbot*", not: phone}},
	"BingbotMobile":          {{match: "*bingbot*", and: phone}},
}

// agentSpec is one test of a User-Agent; and and not may be empty.
type agentSpec struct{ match, and, not string }

// agentPattern is a compiled agentSpec, with what ranks it among others.
type agentPattern struct {
	match, and, not pattern.List
	kind            pattern.Kind
	literals        int
}

func (a agentPattern) Match(userAgent []byte) bool {
	return a.match.Match(userAgent) && (a.and == nil || a.and.Match(userAgent)) && !a.not.Match(userAgent)
}

func (s agentSpec) compile() (agentPattern, error) {
	p, err := pattern.Compile(s.match)
	if err != nil {
		return agentPattern{}, err
	}
	a := agentPattern{match: pattern.List{p}, kind: p.Kind(), literals: p.Literals()}
	// A test of the device makes an alias more specific than its family.
	if s.and != "" {
		a.and, a.literals = phonePattern, a.literals+len("Mobile")
	}
	if s.not != "" {
		a.not, a.literals = phonePattern, a.literals+len("Mobile")
	}
	return a, nil
}

var phonePattern = pattern.MustList(phone)

// aliases maps each name that may follow $ to its tests.
var aliases = func() map[string][]agentSpec {
	all := maps.Clone(deviceAliases)
	for _, c := range crawlers {
		for group := range strings.FieldsSeq(c.groups) {
			for _, m := range c.match {
				all[group] = append(all[group], agentSpec{match: m})
			}
		}
	}
	for _, s := range all["SearchBots"] {
		all["MobileSearchBots"] = append(all["MobileSearchBots"], agentSpec{match: s.match, and: phone})
	}
	return all
}()

// compileAgent compiles one entry of a match_ua list: a pattern or an alias.
func compileAgent(text string) ([]agentPattern, error) {
	specs := []agentSpec{{match: text}}
	if name, ok := strings.CutPrefix(text, "$"); ok {
		if specs = aliases[name]; specs == nil {
			return nil, fmt.Errorf("unknown alias %q; the nearest is $%s", text, nearest(name, slices.Sorted(maps.Keys(aliases))))
		}
	}
	compiled := make([]agentPattern, len(specs))
	for i, s := range specs {
		var err error
		if compiled[i], err = s.compile(); err != nil {
			return nil, err
		}
	}
	return compiled, nil
}

// CrawlerNames names each value of Visitor.Crawler. The first stands for
// anyone who is not a known crawler.
var CrawlerNames = func() []string {
	names := []string{"none"}
	for _, c := range crawlers {
		names = append(names, c.name)
	}
	return names
}()

var crawlerPatterns = func() (lists []pattern.List) {
	for _, c := range crawlers {
		lists = append(lists, pattern.MustList(c.match...))
	}
	return lists
}()

func crawlerOf(userAgent []byte) int {
	return 1 + slices.IndexFunc(crawlerPatterns, func(l pattern.List) bool { return l.Match(userAgent) })
}
