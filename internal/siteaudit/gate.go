package siteaudit

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
)

// Gate says which problems fail a run.
type Gate struct {
	Kinds   []audit.Kind
	OnlyNew bool
}

// Failing counts the problems of a report that fail the gate.
func (g Gate) Failing(r *report.Report) (n int) {
	for _, k := range r.Kinds {
		switch {
		case !slices.Contains(g.Kinds, k.Kind):
		case g.OnlyNew:
			n += k.New
		default:
			n += k.Problems
		}
	}
	return n
}

// ParseFailOn reads the kinds of a Gate. A severity is a threshold, so "warning" takes in the errors.
func ParseFailOn(names ...string) ([]audit.Kind, error) {
	isWarning := func(name string) bool { return strings.EqualFold(strings.TrimSpace(name), string(audit.Warning)) }
	if slices.ContainsFunc(names, isWarning) {
		names = append(slices.Clip(names), string(audit.Error))
	}
	return parseKinds(names...)
}

// parseKinds reads names of kinds and of severities, and "any".
func parseKinds(names ...string) (kinds []audit.Kind, err error) {
	for _, name := range names {
		before := len(kinds)
		for _, k := range audit.Kinds {
			if slices.Contains([]string{"any", string(k), string(k.Severity())}, strings.ToLower(strings.TrimSpace(name))) {
				kinds = append(kinds, k)
			}
		}
		if len(kinds) == before {
			return nil, fmt.Errorf("%q: choose from any, error, warning, or a kind: %s", name, strings.Trim(fmt.Sprint(audit.Kinds), "[]"))
		}
	}
	return kinds, nil
}
