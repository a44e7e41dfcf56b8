package recache

import (
	"slices"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
)

// Target is a URL in one dimension.
type Target struct {
	URL string // normalised
	Dim int
	// Spelling is the URL that a render opens, and so what its job holds.
	Spelling string
}

// Targets returns what filling a URL of the host means. With no dims, that is
// each dimension that is rendered; where its rule stores nothing, it is none.
func Targets(host *config.Host, url string, dims []int) (targets []Target, rule *config.Rule, err error) {
	keyURL, rule, err := host.Resolve(url)
	if err != nil {
		return nil, nil, err
	}
	cache := &rule.Bypass.Cache
	for _, d := range host.Dimensions {
		wanted := slices.Contains(dims, d.ID) || len(dims) == 0 && (d.Action == config.ActionRender || host.FirstRender() == nil)
		action, dim := rule.Decide(config.Visitor{Dimension: d, Matched: true}, page.Proxy)
		target := Target{URL: keyURL, Dim: dim.ID}
		if action == config.ActionBypass {
			target.URL = host.BypassURL(url, keyURL, rule)
		} else {
			target.Spelling = rule.Spelling(url, keyURL)
		}
		stores := action == config.ActionRender || action == config.ActionBypass && cache.Enabled && cache.Mode != config.ModeOptIn
		if wanted && stores && !slices.Contains(targets, target) {
			targets = append(targets, target)
		}
	}
	return targets, rule, nil
}
