package crawler

const googleLists = "https://developers.google.com/static/crawling/ipranges/"

var (
	googleFetchers = Proofs{
		Lists:   []string{googleLists + "user-triggered-fetchers.json", googleLists + "user-triggered-fetchers-google.json"},
		Domains: []string{"gae.googleusercontent.com", "google.com"}, // plain googleusercontent.com names any rented machine
	}
	anthropicLists = []string{"https://claude.com/crawling/bots.json"}
)

// builtInProofs holds what operators publish, by the crawler's name.
var builtInProofs = map[string]Proofs{
	"Googlebot": { // the second list is for Storebot-Google
		Lists: []string{googleLists + "common-crawlers.json", googleLists + "special-crawlers.json"}, Domains: []string{"googlebot.com"},
	},
	"Google Ads": {Lists: []string{googleLists + "special-crawlers.json"}, Domains: []string{"google.com"}},
	"Google-Agent": {
		Lists: []string{googleLists + "user-triggered-agents.json"}, Domains: googleFetchers.Domains, Signers: []string{"https://agent.bot.goog"},
	},
	"Google-NotebookLM": googleFetchers,
	"Google-Read-Aloud": googleFetchers,

	"Bingbot":     {Lists: []string{"https://www.bing.com/toolbox/bingbot.json"}, Domains: []string{"search.msn.com"}},
	"Applebot":    {Lists: []string{"https://search.developer.apple.com/applebot.json"}, Domains: []string{"applebot.apple.com"}},
	"DuckDuckBot": {Lists: []string{"https://duckduckgo.com/duckduckbot.json"}},
	"Yandex":      {Domains: []string{"yandex.ru", "yandex.net", "yandex.com"}},
	"Baiduspider": {Domains: []string{"baidu.com", "baidu.jp"}},
	"SeznamBot":   {Domains: []string{"seznam.cz"}},

	"GPTBot":           {Lists: []string{"https://openai.com/gptbot.json"}},
	"OAI-SearchBot":    {Lists: []string{"https://openai.com/searchbot.json"}},
	"ChatGPT-User":     {Lists: []string{"https://openai.com/chatgpt-user.json"}, Signers: []string{"https://chatgpt.com"}},
	"ClaudeBot":        {Lists: anthropicLists},
	"Claude-SearchBot": {Lists: anthropicLists},
	"Claude-User":      {Lists: anthropicLists, Roams: true},
	"PerplexityBot":    {Lists: []string{"https://www.perplexity.ai/perplexitybot.json"}},
	"Perplexity-User":  {Lists: []string{"https://www.perplexity.ai/perplexity-user.json"}},
	"DuckAssistBot":    {Lists: []string{"https://duckduckgo.com/duckassistbot.json"}, Signers: []string{"https://assistbot.duckduckgo.com"}},
	"CCBot":            {Lists: []string{"https://index.commoncrawl.org/ccbot.json"}, Domains: []string{"crawl.commoncrawl.org"}},
}
