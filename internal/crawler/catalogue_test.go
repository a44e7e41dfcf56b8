package crawler

import (
	"strings"
	"testing"
)

func TestEachPatternLeadsToItsOwnCrawler(t *testing.T) {
	cat, named := NewCatalogue(nil), map[string]bool{}
	for i, c := range cat.All {
		if named[c.Name] {
			t.Errorf("two crawlers are named %s", c.Name)
		}
		named[c.Name] = true
		for _, match := range c.Match {
			if got := cat.Identify([]byte(strings.ReplaceAll(match, "*", ""))); got != i {
				t.Errorf("%s of %s leads to crawler %d", match, c.Name, got)
			}
		}
	}
	for name := range ownAliases {
		if !named[name] {
			t.Errorf("%s has an alias, but no row", name)
		}
	}
	for name := range builtInProofs {
		if !named[name] {
			t.Errorf("%s has proofs, but no row", name)
		}
	}
}

func TestACrawlerHasAnOperatorAndAPurpose(t *testing.T) {
	cat := NewCatalogue(nil)
	for agent, want := range map[string]string{
		"Mozilla/5.0 (compatible; Kagibot/1.0; +https://kagi.com/bot)": "Kagibot, Kagi, search",
		"Mozilla/5.0 (compatible; deepseekbot/1.0)":                    "DeepSeekBot, DeepSeek, ai-training",
		"OAI-SearchBot/1.0":                   "OAI-SearchBot, OpenAI, ai-search",
		"Gemini-Deep-Research Chrome/135.0":   "Gemini-Deep-Research, Google, user-agent",
		"Lemmy/0.19.8; +https://lemmy.test":   "Lemmy, Lemmy, preview",
		"Mozilla/5.0 (compatible; MJ12bot/1)": "Majestic, Majestic, seo-tool",
		"istellabot/Nutch-1.11":               "IstellaBot, Istella, search",
	} {
		i := cat.Identify([]byte(agent))
		if i < 0 {
			t.Errorf("%s is not known", agent)
		} else if got := cat.All[i].Name + ", " + cat.All[i].Operator + ", " + string(cat.All[i].Purpose); got != want {
			t.Errorf("%s: got %s, want %s", agent, got, want)
		}
	}
}
