// Package crawlerlist knows crawlers by their User-Agent: who runs each, and what
// for. It imports only pattern.
package crawlerlist

import (
	"slices"

	"github.com/pagekiln/pagekiln/internal/pattern"
)

// Purpose is what a crawler fetches pages for. Where it has several, this is the main one.
type Purpose string

// The purposes.
const (
	Search     Purpose = "search"
	AITraining Purpose = "ai-training" // or gathering data for others to train on
	AISearch   Purpose = "ai-search"
	UserAgent  Purpose = "user-agent" // it fetches a page because a person has just asked
	Preview    Purpose = "preview"
	SEOTool    Purpose = "seo-tool"
)

// Crawler is a family of robots.
type Crawler struct {
	Name     string // in logs and metrics, so it never changes
	Operator string // a company or project; "" if unknown
	Purpose  Purpose
	// Match holds patterns for its User-Agents. Each names the robot and never its
	// maker alone: the browsers inside the Yandex, Naver or Instagram apps are people.
	Match []string
	// Aliases are the names under which match_ua takes it, without the $.
	Aliases []string
}

// Most bounds len(All), for those who count by crawler in a fixed space.
const Most = 511

// All is searched in order, so a robot that imitates another ("TelegramBot (like
// TwitterBot)") stands before it.
var All = slices.Concat(
	group(Search, "SearchBots", searchEngines),
	group(UserAgent, "AIBots", userAgents),
	group(AISearch, "AIBots", aiSearchers),
	group(AITraining, "AIBots", aiTrainers),
	group(Preview, "Messengers", messengers),
	group(Preview, "Socials", socials),
	group(SEOTool, "SEOTools", seoTools),
	group(Search, "SearchBots", searchSoftware),
)

// row is a line of the tables in crawlers.go.
type row struct {
	name, operator string
	match          []string
}

func is(name, operator string, match ...string) row { return row{name, operator, match} }

func group(purpose Purpose, alias string, rows []row) (crawlers []Crawler) {
	for _, r := range rows {
		c := Crawler{Name: r.name, Operator: r.operator, Purpose: purpose, Match: r.match, Aliases: []string{alias}}
		if own := ownAliases[r.name]; own != "" {
			c.Aliases = append(c.Aliases, own)
		}
		crawlers = append(crawlers, c)
	}
	return crawlers
}

// owners holds, for each pattern that finder knows, its crawler's index in All.
var finder, owners = func() (_ *pattern.Finder, owners []int) {
	var list pattern.List
	for i, c := range All {
		list = append(list, pattern.MustList(c.Match...)...)
		owners = append(owners, slices.Repeat([]int{i}, len(c.Match))...)
	}
	return pattern.NewFinder(list), owners
}()

// Identify returns the index in All of the crawler that a User-Agent claims to be, or -1.
func Identify(userAgent []byte) int {
	if i := finder.First(userAgent, nil); i >= 0 {
		return owners[i]
	}
	return -1
}
