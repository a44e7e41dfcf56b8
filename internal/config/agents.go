package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/pattern"
)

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

// findAgent returns a function that gives the index of the first of the agents
// that a User-Agent matches, or -1.
func findAgent(agents []agentPattern) func(userAgent []byte) int {
	var list pattern.List
	for _, a := range agents {
		list = append(list, a.pattern)
	}
	finder := pattern.NewFinder(list)
	return func(userAgent []byte) int {
		isPhone := phone.Match(userAgent)
		return finder.First(userAgent, func(i int) bool {
			return agents[i].device == anyDevice || isPhone == (agents[i].device == phonesOnly)
		})
	}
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
type aliases map[string][]agentSpec

// The catalogue as it is with no settings. A user's has the same aliases, with more in them.
var (
	builtInCatalogue = crawler.NewCatalogue(nil)
	builtInNames     = builtInCatalogue.Names()
	builtInAliases   = aliasesOf(builtInCatalogue)
)

func aliasesOf(cat *crawler.Catalogue) aliases {
	all := aliases(maps.Clone(deviceAliases))
	for _, c := range cat.All {
		for _, group := range c.Aliases {
			for _, m := range c.Match {
				all[group] = append(all[group], agentSpec{match: m})
			}
		}
	}
	for _, s := range all["SearchBots"] {
		all["MobileSearchBots"] = append(all["MobileSearchBots"], agentSpec{match: s.match, device: phonesOnly})
	}
	return all
}

// compileAll compiles a match_ua list that passed its check.
func (all aliases) compileAll(texts []string) (compiled []agentPattern) {
	for _, text := range texts {
		agents, _ := all.compile(text)
		compiled = append(compiled, agents...)
	}
	return compiled
}

// compile compiles one entry of a match_ua list: a pattern or an alias.
func (all aliases) compile(text string) ([]agentPattern, error) {
	specs := []agentSpec{{match: text}}
	if name, ok := strings.CutPrefix(text, "$"); ok {
		if specs = all[name]; specs == nil {
			return nil, fmt.Errorf("unknown alias %q; the nearest is $%s", text, Nearest(name, slices.Sorted(maps.Keys(all))))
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
