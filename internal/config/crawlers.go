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
var phone = pattern.MustList("*Android*", "*iPhone*", "*Mobile*")

type device uint8

const (
	anyDevice device = iota
	phonesOnly
	noPhones
)

// deviceAliases split one family by the device that it poses as.
var deviceAliases = map[string][]agentSpec{
	"GooglebotSearchDesktop": {{match: "*Googlebot*", device: noPhones}, {match: "*Google-InspectionTool*", device: noPhones}},
	"GooglebotSearchMobile":  {{match: "*Googlebot*", device: phonesOnly}, {match: "*Google-InspectionTool*", device: phonesOnly}},
	"GoogleBotAds":           {{match: "*AdsBot-Google*", device: noPhones}},
	"GoogleBotAdsMobileWeb":  {{match: "*AdsBot-Google-Mobile*"}},
	"BingbotDesktop":         {{match: "*bingbot*", device: noPhones}},
	"BingbotMobile":          {{match: "*bingbot*", device: phonesOnly}},
}

// agentSpec is one test of a User-Agent.
type agentSpec struct {
	match  string
	device device
}

// agentPattern is a compiled agentSpec.
type agentPattern struct {
	pattern  pattern.Pattern
	device   device
	literals int // ranks it among patterns of its kind
}

func (a agentPattern) Match(userAgent []byte) bool {
	return a.pattern.Match(userAgent) && (a.device == anyDevice || phone.Match(userAgent) == (a.device == phonesOnly))
}

func (s agentSpec) compile() (agentPattern, error) {
	p, err := pattern.Compile(s.match)
	if err != nil {
		return agentPattern{}, err
	}
	a := agentPattern{p, s.device, p.Literals()}
	if s.device != anyDevice { // more specific than the family's pattern alone
		a.literals += len("Mobile")
	}
	return a, nil
}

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
		all["MobileSearchBots"] = append(all["MobileSearchBots"], agentSpec{match: s.match, device: phonesOnly})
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
