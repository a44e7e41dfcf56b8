package admin

import (
	"strings"

	"github.com/pagekiln/pagekiln/internal/crawler/verify"
)

// Verification says whether this node checks crawlers, and against what.
type Verification struct {
	Enabled bool     `json:"enabled"`
	Sources []Source `json:"sources"`
}

// Source is an address list or a key directory.
type Source struct {
	verify.Source
	// Warning says what its Error or its age means for crawlers.
	Warning string `json:"warning,omitempty"`
}

func (o *Options) verification() Verification {
	out := Verification{Enabled: o.Config().Crawlers.Verify.Enabled, Sources: []Source{}}
	for _, s := range o.Sources() {
		s.Error, s.Crawlers = o.Telemetry.Hide(s.Error), orEmpty(s.Crawlers)
		out.Sources = append(out.Sources, Source{s, sourceWarning(s)})
	}
	return out
}

func sourceWarning(s verify.Source) string {
	var effect string
	switch {
	case s.Stale:
		effect = "its last good copy is too old to show an impostor"
	case s.Error == "":
		return ""
	case s.Fetched.IsZero():
		effect = "until it is fetched, it verifies no one"
	default:
		effect = "its last good copy is in use"
	}
	return strings.TrimPrefix(s.Error+"; "+effect, "; ")
}

// goodSources says of each source whether it has been fetched and has no warning. It
// goes by URLs without their queries, as those may hold tokens and metrics need no key.
func (v Verification) goodSources() map[string]bool {
	good := map[string]bool{}
	for _, s := range v.Sources {
		url, _, _ := strings.Cut(s.URL, "?")
		others, seen := good[url]
		good[url] = (others || !seen) && s.Warning == "" && !s.Fetched.IsZero()
	}
	return good
}
