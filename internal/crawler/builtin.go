package crawler

import "slices"

var builtIn = slices.Concat(
	group(Search, "SearchBots", searchEngines),
	group(UserAgent, "AIBots", userAgents),
	group(UserAgent, "", browserAgents),
	group(UserAgent, "", []row{is(markdownAgent, "")}),
	group(AISearch, "AIBots", aiSearchers),
	group(AITraining, "AIBots", aiTrainers),
	group(Preview, "Messengers", messengers),
	group(Preview, "Socials", socials),
	group(SEOTool, "SEOTools", seoTools),
	group(Search, "SearchBots", searchSoftware),
)

// row is a line of the tables below.
type row struct {
	name, operator string
	match          []string
}

func is(name, operator string, match ...string) row { return row{name, operator, match} }

func group(purpose Purpose, alias string, rows []row) (crawlers []Crawler) {
	for _, r := range rows {
		crawlers = append(crawlers, Crawler{
			Name: r.name, Operator: r.operator, Purpose: purpose, Match: r.match, Aliases: aliasesOf(r.name, alias), Proofs: builtInProofs[r.name],
		})
	}
	return crawlers
}

func aliasesOf(name, groupAlias string) []string {
	return slices.DeleteFunc([]string{groupAlias, ownAliases[name]}, func(alias string) bool { return alias == "" })
}

// Each row has a name, an operator and patterns. The best known come first. Many
// tokens were learnt from the crawler-user-agents project, against whose list
// `make field` checks these.

var searchEngines = []row{
	is("Google Ads", "Google", "*AdsBot-Google*", "*Mediapartners-Google*"),
	is("Googlebot", "Google", "*Googlebot*", "*Google-InspectionTool*", "*Storebot-Google*", "*GoogleOther*"),
	is("Bingbot", "Microsoft", "*bingbot*", "*BingPreview*", "*adidxbot*", "*msnbot*"),
	is("Yandex", "Yandex", "*yandex.com/bots*", "*YandexBot*"),
	is("Baiduspider", "Baidu", "*Baiduspider*"),
	is("DuckDuckBot", "DuckDuckGo", "*DuckDuckBot*"),
	is("Yahoo Slurp", "Yahoo", "*Yahoo! Slurp*"),
	is("Applebot", "Apple", "*Applebot*"),
	is("Naver Yeti", "Naver", "*Yeti/*", "*NaverBot*"),
	is("SeznamBot", "Seznam", "*SeznamBot*", "*SeznamHomepageCrawler*"),
	is("Sogou", "Sogou", "*Sogou web spider*", "*Sogou News Spider*", "*Sogou Pic Spider*", "*Sogou inst spider*"),
	is("PetalBot", "Huawei", "*PetalBot*", "*AspiegelBot*"),
	is("Qwantbot", "Qwant", "*Qwantbot*", "*Qwantify*"),
	is("MojeekBot", "Mojeek", "*MojeekBot*"),
	is("Coc Coc", "Coc Coc", "*coccocbot*", "*help.coccoc.com*", "coccoc", "coccoc/1*"),

	is("360Spider", "Qihoo 360", "*360Spider*", "*HaosouSpider*"),
	is("7Siters", "7ooo.ru", "*7Siters*"),
	is("AddSearchBot", "AddSearch", "*AddSearchBot*"),
	is("aiHitBot", "aiHit", "*aiHitBot*"),
	is("AlexandriaOrgBot", "alexandria.org", "*AlexandriaOrgBot*"),
	is("Algolia Crawler", "Algolia", "*Algolia Crawler*"),
	is("Amazon listings", "Amazon", "*AmazonProductDiscovery*", "*AmazonSellerInitiatedListing*"),
	is("AraTurka", "araturka.com", "*Bot.AraTurka.com*"),
	is("br-crawler", "", "*br-crawler*"),
	is("BraveBot", "Brave", "*BraveBot*"),
	is("Coveobot", "Coveo", "*Coveobot*"),
	is("CyberFindCrawler", "", "*CyberFindCrawler*"),
	is("Daum", "Daum", "*Daum/*", "*daumoa*"),
	is("FediIndex", "fedi.wrm.sr", "*FediIndex*"),
	is("FindFiles", "findfiles.net", "*FindFiles.net*"),
	is("fiperbot", "fiper.net", "*fiperbot*"),
	is("Flamingo", "flamingosearch.com", "*Flamingo_SearchEngine*"),
	is("FleebsBot", "fleebs.com", "*FleebsBot*"),
	is("Freespoke", "Freespoke", "*crawler.freespoke.com*", "*compatible; Freespoke/*"),
	is("Funnelback", "Squiz", "*Funnelback*"),
	is("Fynd", "fynd.bot", "*FyndSearchEngine*"),
	is("Gabanzabot", "gabanza.com", "*Gabanzabot*"),
	is("Geedo", "Geedo", "*GeedoBot*", "*GeedoProductSearch*", "*GeedoShopProductFinder*"),
	is("GlobalWebSearch", "", "*GlobalWebSearch*"),
	is("Golfe", "goo-olfe.ae", "*Golfe/*"),
	is("Google checks", "Google", "*Google-Safety*", "*Google-Site-Verification*", "*PlayStore-Google*", "*google-xrawler*", "*GoogleProducer*", "*Google-Structured-Data-Testing-Tool*"),
	is("Greppr", "greppr.org", "*Greppr Web Crawler*"),
	is("IbouBot", "Ibou", "*IbouBot*"),
	is("ichiro", "NTT Docomo", "*ichiro/*"),
	is("Indeed", "Indeed", "*IndeedBot*", "*IndeedJobBot*"),
	is("INETDEX-BOT", "inetdex.com", "*INETDEX-BOT*"),
	is("Intelligence X", "Intelligence X", "*intelx.io_bot*"),
	is("IstellaBot", "Istella", "*IstellaBot*"),
	is("JobboerseBot", "jobboerse.com", "*JobboerseBot*"),
	is("jobswithgpt", "jobswithgpt.com", "*jobswithgptcom-bot*"),
	is("Jooblebot", "Jooble", "*Jooblebot*"),
	is("Kagibot", "Kagi", "*Kagibot*"),
	is("Level9SearchBot", "", "*Level9SearchBot*"),
	is("Linespider", "LY Corporation", "*Linespider*"),
	is("Linguee Bot", "DeepL", "*Linguee Bot*"),
	is("lyonl", "lyonl.com", "*lyonl-crawler*"),
	is("MagiBot", "magi.com", "*MagiBot*"),
	is("Mail.RU_Bot", "VK", "*Mail.RU_Bot*"),
	is("Marginalia", "Marginalia Search", "*search.marginalia.nu*"),
	is("MatchorySearch", "Matchory", "*MatchorySearch*"),
	is("NapBot", "", "NapBot*", "*compatible; NapBot*"),
	is("NestDaddybot", "nestdaddy.com", "*NestDaddybot*"),
	is("Nicecrawler", "nicecrawler.com", "*Nicecrawler*"),
	is("officestorebot", "Microsoft", "*officestorebot*"),
	is("Openindex", "Openindex", "*OICrawler*", "*openindexspider*"),
	is("OpenTheBoxBot", "", "*OpenTheBoxBot*"),
	is("Owler", "OpenWebSearch.eu", "*Owler (ows.eu*"),
	is("PhxBot", "", "*PhxBot*"),
	is("Rambler", "Rambler", "*top100.rambler.ru crawler*"),
	is("Scrubby", "scrubtheweb.com", "*Scrubby*"),
	is("Searcherweb", "", "*Searcherweb*", "*Searcherxweb*"),
	is("SearchExpress", "", "*SearchExpress*"),
	is("Seekport", "SISTRIX", "*Seekport*"),
	is("SiteSearch360", "Site Search 360", "*SiteSearch360*"),
	is("SMTnetPMBot", "SMTnet", "*SMTnetPMBot*"),
	is("stepstoneCrawlBot", "StepStone", "*stepstoneCrawlBot*"),
	is("StractBot", "Stract", "*StractBot*"),
	is("Swiftbot", "Elastic", "*Swiftbot*"),
	is("TheInternetSearch", "", "*TheInternetSearch*"),
	is("Timpibot", "Timpi", "*Timpibot*"),
	is("ToutiaoSpider", "ByteDance", "*ToutiaoSpider*"),
	is("trovitBot", "Trovit", "*trovitBot*"),
	is("VsuSearchSpider", "", "*VsuSearchSpider*"),
	is("WadooBot", "", "*WadooBot*"),
	is("WepchSearchEngine", "wepch.com", "*WepchSearchEngine*"),
	is("WikiDo", "wikido.com", "*WikiDo*"),
	is("Yahoo Japan", "LY Corporation", "*Y!J-*"),
	is("YisouSpider", "Alibaba", "*YisouSpider*"),
	is("YoudaoBot", "NetEase", "*YoudaoBot*"),
	is("ZoomInfo", "ZoomInfo", "*ZoomInfo-*", "*ZoominfoBot*"),
	is("ZumBot", "Zum", "*ZumBot*"),
}

// searchSoftware is run by anyone, and other crawlers that are built on it name it too.
var searchSoftware = []row{
	is("Nutch", "Apache", "*Nutch*"),
	is("YaCy", "YaCy", "*yacybot*"),
}

var userAgents = []row{
	is("ChatGPT-User", "OpenAI", "*ChatGPT-User*"),
	is("Perplexity-User", "Perplexity", "*Perplexity-User*", "*PerplexityUser*"),
	is("Claude-User", "Anthropic", "*Claude-User*"),
	is("Amzn-User", "Amazon", "*Amzn-User*"),
	is("MistralAI-User", "Mistral AI", "*MistralAI-User*"),

	is("bigsur.ai", "Big Sur AI", "*bigsur.ai*"),
	is("cohere-ai", "Cohere", "*cohere-ai*"),
	is("Gemini-Deep-Research", "Google", "*Gemini-Deep-Research*"),
	is("Google-NotebookLM", "Google", "*Google-NotebookLM*"),
	is("Google-Read-Aloud", "Google", "*Google-Read-Aloud*"),
	is("kagi-fetcher", "Kagi", "*kagi-fetcher*"),
	is("linkReader", "Sider", "*linkReader/*"),
	is("Poggio-Citations", "Poggio", "*Poggio-Citations*"),
}

// browserAgents click and type in a real browser. They are in no alias, as a snapshot has no scripts.
var browserAgents = []row{
	is("Google-Agent", "Google", "*Google-Agent*"),
}

// markdownAgent stands for all who ask for Markdown and name no crawler. It matches no User-Agent.
const markdownAgent = "Markdown agent"

var aiSearchers = []row{
	is("OAI-SearchBot", "OpenAI", "*OAI-SearchBot*"),
	is("PerplexityBot", "Perplexity", "*PerplexityBot*"),
	is("Claude-SearchBot", "Anthropic", "*Claude-SearchBot*"),
	is("DuckAssistBot", "DuckDuckGo", "*DuckAssistBot*"),
	is("YouBot", "You.com", "*YouBot*"),

	is("Anomura", "Direqt", "*Anomura*"),
	is("Aranet-SearchBot", "aranet.ai", "*Aranet-SearchBot*"),
	is("atlassian-bot", "Atlassian", "*atlassian-bot*"),
	is("AzureAI-SearchBot", "Microsoft", "*AzureAI-SearchBot*"),
	is("Channel3Bot", "Channel3", "*Channel3Bot*"),
	is("Cloudflare-AutoRAG", "Cloudflare", "*Cloudflare-AutoRAG*"),
	is("ExteContextCrawl", "exte.ai", "*ExteContextCrawl*"),
	is("Flyriverbot", "flyriver.com", "*Flyriverbot*"),
	is("Google-CloudVertexBot", "Google", "*Google-CloudVertexBot*"),
	is("HenkBot", "Valyu", "*HenkBot*"),
	is("iAsk", "iAsk", "*iAskBot*", "*iaskspider*"),
	is("KendraBot", "Amazon", "*KendraBot*"),
	is("LinerBot", "Liner", "*LinerBot*"),
	is("LinkupBot", "Linkup", "*LinkupBot*"),
	is("newsai", "", "*newsai/*"),
	is("PhindBot", "Phind", "*PhindBot*"),
	is("ShapBot", "Parallel", "*ShapBot*"),
	is("TavilyBot", "Tavily", "*TavilyBot*"),
	is("TerraCotta", "Ceramic", "*TerraCotta*"),
	is("ZanistaBot", "zanista.ai", "*ZanistaBot*"),
}

var aiTrainers = []row{
	is("GPTBot", "OpenAI", "*GPTBot*"),
	is("ClaudeBot", "Anthropic", "*ClaudeBot*", "*anthropic-ai*", "*Claude-Web*"),
	is("Amazonbot", "Amazon", "*Amazonbot*", "*Amzn-SearchBot*"),
	is("Meta AI", "Meta", "*meta-externalagent*", "*meta-externalfetcher*", "*meta-webindexer*", "*FacebookBot*"),
	is("Bytespider", "ByteDance", "*Bytespider*"),
	is("CCBot", "Common Crawl", "*CCBot/*"),

	is("AI2Bot", "Allen Institute for AI", "*AI2Bot*"),
	is("Apify", "Apify", "*ApifyBot*", "*ApifyWebsiteContentCrawler*"),
	is("Brightbot", "Bright Data", "*Brightbot*"),
	is("ChatGLM-Spider", "Zhipu AI", "*ChatGLM-Spider*"),
	is("cohere-training-data-crawler", "Cohere", "*cohere-training-data-crawler*"),
	is("crawl4ai", "Crawl4AI", "*crawl4ai*"),
	is("DeepSeekBot", "DeepSeek", "*DeepSeekBot*"),
	is("FirecrawlAgent", "Firecrawl", "*FirecrawlAgent*"),
	is("Google-Extended", "Google", "*Google-Extended*"),
	is("ImageMind", "", "*ImageMind*"),
	is("ImagesiftBot", "Hive", "*ImagesiftBot*"),
	is("imageSpider", "ByteDance", "*imageSpider*"),
	is("img2dataset", "img2dataset", "*img2dataset*"),
	is("Kangaroo Bot", "Kangaroo LLM", "*Kangaroo Bot*"),
	is("KunatoCrawler", "kunato.ai", "*KunatoCrawler*"),
	is("LAION", "LAION", "*laion-huggingface-processor*"),
	is("Novellum", "novellum.ai", "*Novellum*"),
	is("PanguBot", "Huawei", "*PanguBot*"),
	is("SBIntuitionsBot", "SB Intuitions", "*SBIntuitionsBot*"),
	is("Semantic Visions", "Semantic Visions", "*semantic-visions*"),
	is("Spawning-AI", "Spawning", "*Spawning-AI*"),
	is("Spider", "spider.com", "*Spider; +*spider.com*"),
	is("TaraGroup", "TaraGroup", "*TaraGroup Intelligent Bot*"),
	is("The Knowledge AI", "", "*The Knowledge AI*"),
	is("Thinkbot", "", "*Thinkbot*"),
	is("TikTokSpider", "ByteDance", "*TikTokSpider*"),
	is("TSM-turingos", "", "*TSM-turingos*"),
}

var messengers = []row{
	is("Telegram", "Telegram", "*TelegramBot*"),
	is("WhatsApp", "Meta", "WhatsApp/*", "WhatsApp", "*compatible; WhatsApp*"),
	is("Slack", "Slack", "*Slackbot*", "*Slack-ImgProxy*"),
	is("Discord", "Discord", "*Discordbot*"),
	is("Skype", "Microsoft", "*SkypeUriPreview*", "*MicrosoftPreview*"),
	is("Viber", "Rakuten", "*ViberBot*", "Viber", "Viber/*", "*compatible; Viber*"),
	is("LINE", "LY Corporation", "*line-poker*"),
	is("KakaoTalk", "Kakao", "*kakaotalk-scrap*"),

	is("Chatwork", "Chatwork", "*Chatwork LinkPreview*"),
	is("DingTalk", "Alibaba", "*DingTalkBot*"),
	is("Fastmail", "Fastmail", "*FastmailUA*"),
	is("GG", "gg.pl", "*GG PeekBot*"),
	is("GroupMe", "Microsoft", "*GroupMeBot*"),
	is("Keybase", "Zoom", "*KeybaseBot*"),
	is("Matrix", "Matrix", "*Synapse (bot*"),
	is("Mattermost", "Mattermost", "*Mattermost-Bot*"),
	is("Steam", "Valve", "*SteamChatURLLookup*", "*Valve/Steam*"),
	is("Yahoo Mail", "Yahoo", "*Yahoo Link Preview*"),
}

var socials = []row{
	is("Facebook", "Meta", "*facebookexternalhit*", "*facebookcatalog*", "*Facebot*", "*Meta-ExternalHit*"),
	is("Twitterbot", "X", "*Twitterbot*"),
	is("LinkedIn", "LinkedIn", "*LinkedInBot*"),
	is("Pinterest", "Pinterest", "*Pinterestbot*", "*pinterest.com/bot*"),
	is("Reddit", "Reddit", "*redditbot*"),
	is("Snapchat", "Snap", "*Snap URL Preview Service*", "*SnapURLPreview*"),
	is("VK", "VK", "*vkShare*", "*VKRobot*"),
	is("Mastodon", "Mastodon", "*(Mastodon/*", "Mastodon/*http.rb*", "Mastodon/*+http*", "*compatible; Mastodon/*"),
	is("Bluesky", "Bluesky", "*Bluesky Cardyb*", "*BlueskyPreviewBot*", "*bluesky-domain-status-classifier*", "Bluesky/*", "*compatible; Bluesky/*"),
	is("Embeds", "Embedly, Iframely and Quora", "*Embedly*", "*Iframely*", "*Quora Link Preview*", "*Quora-Bot*"),

	is("Arena", "Arena", "*ArenaUnfurlBot*"),
	is("Buffer", "Buffer", "*BufferLinkPreviewBot*"),
	is("ClickUp", "ClickUp", "*ClickUpLinkUnfurler*"),
	is("Coda", "Coda", "*CodaBot*"),
	is("Dazzle", "", "*Dazzle BlueSky Bot*"),
	is("dbot", "Mars Flag", "*(dbot)*"),
	is("Discourse", "Discourse", "*Discourse Forum Onebox*"),
	is("Evernote", "Evernote", "*EvernoteRichLinkBot*"),
	is("EveryoneSocial", "EveryoneSocial", "*EveryoneSocialBot*"),
	is("Flipboard", "Flipboard", "*FlipboardProxy*"),
	is("Friendica", "Friendica", "*Friendica*"),
	is("Goodreads", "Goodreads", "*Goodreads; +*", "*compatible; Goodreads*"),
	is("Google snippets", "Google", "*Google-PageRenderer*", "*developers.google.com/+/web/snippet*", "*Google Web Preview*"),
	is("Hatena", "Hatena", "*Hatena::*", "*Hatena Antenna*", "*Hatena-Favicon*", "*HatenaBookmark/*"),
	is("Lemmy", "Lemmy", "*Lemmy/*"),
	is("ListGem", "listgem.com", "*ListGemBot*"),
	is("Loomly", "Loomly", "*LoomlyBot*"),
	is("Medium", "Medium", "*Mediumbot*"),
	is("Misskey", "Misskey", "*SummalyBot*"),
	is("Ning", "Ning", "NING/*", "*compatible; NING/*"),
	is("Notion", "Notion", "Notion/*notion.so*", "*NotionEmbedder*", "*compatible; Notion/*"),
	is("Odnoklassniki", "VK", "*OdklBot*"),
	is("OpenGraph.io", "OpenGraph.io", "*OpenGraph.io*"),
	is("Orlo", "Orlo", "*Orlo-LinkPreview*"),
	is("Supabase", "Supabase", "*Supabase Paired Crawler*"),
	is("Tumblr", "Automattic", "Tumblr/1*", "*compatible; Tumblr/*"),
	is("Xing", "Xing", "*Xing Bot*", "*XING-contenttabreceiver*"),
}

var seoTools = []row{
	is("Ahrefs", "Ahrefs", "*AhrefsBot*", "*AhrefsSiteAudit*"),
	is("Semrush", "Semrush", "*SemrushBot*", "*SiteAuditBot*"),
	is("Screaming Frog", "Screaming Frog", "*Screaming Frog SEO Spider*"),
	is("Moz", "Moz", "*rogerbot*", "*DotBot/*"),
	is("Majestic", "Majestic", "*MJ12bot*"),
	is("Site auditors", "Sitebulb, Oncrawl, Botify, Lumar and JetOctopus", "*Sitebulb*", "*OnCrawl*", "*botify*", "*deepcrawl*", "*JetOctopus*"),
}

// ownAliases name single crawlers, as EdgeComet's files do.
var ownAliases = map[string]string{
	"ChatGPT-User": "ChatGPTUserBot", "OAI-SearchBot": "OpenAISearchBot", "GPTBot": "ChatGPTTrainingBot",
	"Perplexity-User": "PerplexityUserBot", "PerplexityBot": "PerplexityBot",
	"Claude-User": "AnthropicUserBot", "Claude-SearchBot": "AnthropicSearchBot", "ClaudeBot": "AnthropicBot",
	"Amazonbot": "Amazonbot", "Amzn-User": "AmazonUser",
}
