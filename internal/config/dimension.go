package config

import (
	"cmp"
	"slices"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/pattern"
)

// Audience sorts visitors into dimensions. It is set globally or on a host.
type Audience struct {
	// Dimensions is in file order, and on a host starts with bypass (id 0).
	Dimensions         []*Dimension `key:"dimensions" help:"Kinds of visitor, by name; each has its own snapshots. Built in: desktop (1) and mobile (2), for known crawlers. Setting this replaces the inherited ones, or adds to them if none of these renders."`
	UnmatchedDimension string       `key:"unmatched_dimension" def:"bypass" check:"filled" help:"For a User-Agent that no dimension matches: bypass, block, or a dimension's name."`

	find      func(userAgent []byte) *Dimension // the one that matches best, or nil
	unmatched *Dimension
	catalogue *crawler.Catalogue
	memo      pattern.Memo
}

// Dimension is a kind of visitor.
type Dimension struct {
	Name     string
	ID       int      `key:"id" is:"required" min:"0" max:"65535" help:"Names the dimension in keys and in the admin API. 0 belongs to bypass."`
	Action   Action   `key:"action" def:"render" enum:"render,bypass,block" help:"What such a visitor gets where no rule says otherwise."`
	Width    int      `key:"width" def:"1920" min:"1" max:"16384" help:"Viewport width in pixels."`
	Height   int      `key:"height" def:"1080" min:"1" max:"16384" help:"Viewport height in pixels."`
	RenderUA string   `key:"render_ua" check:"header_value" help:"Chrome's User-Agent. Default: a Chrome string that ends in Prerender."`
	Mobile   bool     `key:"mobile" help:"Emulate a touch device. Default: true where render_ua holds Mobile or the width is under 600."`
	MatchUA  []string `key:"match_ua" check:"agent" help:"Patterns and aliases for its User-Agents."`
}

// Visitor is what a User-Agent says about a request.
type Visitor struct {
	Dimension *Dimension       // never nil: unmatched_dimension applies
	Matched   bool             // a dimension's own match_ua matched
	Crawler   *crawler.Crawler // the one that it claims to be, or nil
}

// findDimension returns Audience.find for these dimensions.
func findDimension(dimensions []*Dimension, aliases aliases) func(userAgent []byte) *Dimension {
	type agent struct {
		agentPattern
		dim *Dimension
	}
	var agents []agent
	for _, d := range dimensions {
		for _, p := range aliases.compileAll(d.MatchUA) {
			agents = append(agents, agent{p, d})
		}
	}
	blocks := func(x agent) int {
		if x.dim.Action == ActionStatus {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(agents, func(x, y agent) int {
		return cmp.Or(blocks(y)-blocks(x), cmp.Compare(x.pattern.Kind(), y.pattern.Kind()), y.literals-x.literals)
	})
	patterns, owners := make([]agentPattern, len(agents)), make([]*Dimension, len(agents))
	for i, a := range agents {
		patterns[i], owners[i] = a.agentPattern, a.dim
	}
	find := findAgent(patterns)
	return func(userAgent []byte) *Dimension {
		if i := find(userAgent); i >= 0 {
			return owners[i]
		}
		return nil
	}
}

// Classify sorts a User-Agent into a dimension.
func (a *Audience) Classify(userAgent []byte) Visitor {
	// The memo holds the crawler in the low bits, and above them the
	// dimension's index plus one.
	const crawlerBits = 10 // enough for crawler.Most
	slot := a.memo.Slot(userAgent, nil)
	packed, known := slot.Load()
	if !known {
		packed = (slices.Index(a.Dimensions, a.find(userAgent))+1)<<crawlerBits | (a.catalogue.Identify(userAgent) + 1)
		slot.Store(packed)
	}
	v := Visitor{Dimension: a.unmatched}
	if i := packed & (1<<crawlerBits - 1); i > 0 {
		v.Crawler = a.catalogue.All[i-1]
	}
	if i := packed >> crawlerBits; i > 0 {
		v.Dimension, v.Matched = a.Dimensions[i-1], true
	}
	return v
}

// Unmatched returns the dimension of a User-Agent that no other matches.
func (a *Audience) Unmatched() *Dimension { return a.unmatched }

// FirstRender returns the first dimension that is rendered, or nil.
func (a *Audience) FirstRender() *Dimension {
	return a.dimension(func(d *Dimension) bool { return d.Action == ActionRender })
}

// DimensionByID returns the dimension with this id, or nil.
func (a *Audience) DimensionByID(id int) *Dimension {
	return a.dimension(func(d *Dimension) bool { return d.ID == id })
}

// DimensionByName returns the dimension with this name, or nil.
func (a *Audience) DimensionByName(name string) *Dimension {
	return a.dimension(func(d *Dimension) bool { return d.Name == name })
}

func (a *Audience) dimension(wanted func(*Dimension) bool) *Dimension {
	if i := slices.IndexFunc(a.Dimensions, wanted); i >= 0 {
		return a.Dimensions[i]
	}
	return nil
}
