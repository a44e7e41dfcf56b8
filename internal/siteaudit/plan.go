package siteaudit

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
)

// LoadConfig reads a file or, if that is "", makes a configuration whose one host has the domains.
func LoadConfig(file string, domains ...string) (*config.Config, error) {
	if file != "" {
		return config.Load(file)
	}
	list, _ := json.Marshal(domains) // strings always can be
	return config.Parse("the URL", fmt.Appendf(nil, "hosts: [{id: 1, domain: %s, render_key: unused}]", list))
}

// JobFor returns the job that renders a URL in the named dimension. Without
// a name that is the rule's, or else the first that renders.
func JobFor(host *config.Host, url, dimension string) (page.Job, error) {
	keyURL, rule, err := host.Resolve(url)
	if err != nil {
		return page.Job{}, err
	}
	d := host.FirstRender()
	dimension = cmp.Or(dimension, rule.Render.Dimension)
	if dimension != "" {
		d = host.DimensionByName(dimension)
	}
	if d == nil || d.Action != config.ActionRender {
		return page.Job{}, fmt.Errorf("host %d has no dimension %q that renders", host.ID, dimension)
	}
	address := rule.Spelling(url, keyURL)
	if _, fragment, found := strings.Cut(url, "#"); found {
		address += "#" + fragment
	}
	return page.Job{Host: host.ID, Dim: d.ID, URL: address}, nil
}
