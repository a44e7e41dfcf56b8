// Package crawler is the catalogue of crawlers: who runs each and what for, how to
// know it by its User-Agent, what proves that claim, and what it may cost. Package
// verify, below it, checks the proofs. Neither imports more of ours than leaf packages.
package crawler

import (
	"net/netip"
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

// Purposes lists them all.
var Purposes = []Purpose{Search, AITraining, AISearch, UserAgent, Preview, SEOTool}

// Alias returns the name under which match_ua takes a user's crawler of this purpose.
func (p Purpose) Alias() string {
	switch p {
	case Search:
		return "SearchBots"
	case Preview:
		return "Socials"
	case SEOTool:
		return "SEOTools"
	case AITraining, AISearch, UserAgent:
	}
	return "AIBots"
}

// FindsPages reports whether such a crawler comes by links and sitemaps. The others open
// what a person has given them, which may be a secret link.
func (p Purpose) FindsPages() bool { return p != UserAgent && p != Preview }

// Verdict says whether a request came from the crawler that it names.
type Verdict string

// The verdicts.
const (
	Unknown  Verdict = "unknown"
	Verified Verdict = "verified"
	Impostor Verdict = "impostor"
)

// Verdicts lists them all.
var Verdicts = []Verdict{Verified, Impostor, Unknown}

// Crawler is a family of robots.
type Crawler struct {
	Name     string // in logs, metrics and the history, so it never changes
	Operator string // a company or project; "" if unknown
	Purpose  Purpose
	// Match holds patterns for its User-Agents. Each names the robot and never its
	// maker alone: the browsers inside the Yandex, Naver or Instagram apps are people.
	Match []string
	// Aliases are the names under which match_ua takes it, without the $.
	Aliases []string
	Proofs  Proofs
	Budget  Budget
}

// Proofs are the ways to tell a crawler from one who only uses its name. Any one is enough.
type Proofs struct {
	Networks []netip.Prefix // fixed addresses
	Lists    []string       // URLs of published address lists
	Domains  []string       // that its addresses' reverse DNS names end in; lower case, with no final dot
	Signers  []string       // Web Bot Auth agents, as scheme://host[:port]
	// Roams is set if it also runs on its users' own machines, so that no address shows an impostor.
	Roams bool
}

// Most bounds the crawlers in a catalogue.
const Most = 1023

// Catalogue is a list of crawlers. It does not change once it is in use.
type Catalogue struct {
	// All is searched in order, so a robot that imitates another ("TelegramBot (like
	// TwitterBot)") stands before it.
	All []*Crawler
	// MarkdownAgent is the one of All that stands for whoever asks for Markdown and names no crawler.
	MarkdownAgent *Crawler

	finder *pattern.Finder
	owners []int // for each pattern that finder knows, its crawler's index in All
}

// NewCatalogue returns a user's own crawlers, followed by copies of the built-in ones.
// An own one with a built-in name takes its place, and keeps its proofs and its own alias.
// The patterns must be valid.
func NewCatalogue(own []Crawler) *Catalogue {
	cat := &Catalogue{}
	for _, c := range own {
		c.Aliases, c.Proofs = aliasesOf(c.Name, c.Purpose.Alias()), builtInProofs[c.Name]
		cat.All = append(cat.All, &c)
	}
	for _, c := range builtIn {
		if !slices.ContainsFunc(own, func(o Crawler) bool { return o.Name == c.Name }) {
			cat.All = append(cat.All, &c)
		}
	}
	var list pattern.List
	for i, c := range cat.All {
		if c.Name == markdownAgent {
			cat.MarkdownAgent = c
		}
		list = append(list, pattern.MustList(c.Match...)...)
		cat.owners = append(cat.owners, slices.Repeat([]int{i}, len(c.Match))...)
	}
	cat.finder = pattern.NewFinder(list)
	return cat
}

// Identify returns the index in All of the crawler that a User-Agent claims to be, or -1.
func (cat *Catalogue) Identify(userAgent []byte) int {
	if i := cat.finder.First(userAgent, nil); i >= 0 {
		return cat.owners[i]
	}
	return -1
}

// Names returns the name of each crawler.
func (cat *Catalogue) Names() []string {
	names := make([]string, len(cat.All))
	for i, c := range cat.All {
		names[i] = c.Name
	}
	return names
}
