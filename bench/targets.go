package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/yamlfile"
)

// Target is a bound on one metric, which every pagekiln that was measured must keep.
type Target struct {
	Suite  string `yaml:"suite" json:"suite"`
	Work   string `yaml:"work" json:"work"`
	Metric string `yaml:"metric" json:"metric"`
	// The bound is on a ratio: to the better of these servers, or to the same
	// server at another work. With neither it is on the figure itself.
	Against     []string `yaml:"against" json:"against,omitempty"`
	AgainstWork string   `yaml:"against_work" json:"against_work,omitempty"`
	// Inverse turns the ratio over, so that a lower latency reads as "6 times".
	Inverse bool     `yaml:"inverse" json:"inverse,omitempty"`
	AtLeast *float64 `yaml:"at_least" json:"at_least,omitempty"`
	AtMost  *float64 `yaml:"at_most" json:"at_most,omitempty"`
	Goal    *float64 `yaml:"goal" json:"goal,omitempty"`
}

func loadTargets(file string) ([]Target, error) {
	var targets []Target
	if err := yamlfile.Decode(file, &targets); err != nil {
		return nil, err
	}
	for i, t := range targets {
		var fault string
		switch {
		case !slices.Contains(suiteNames(), t.Suite):
			fault = "suite must be one of " + strings.Join(suiteNames(), ", ")
		case t.Work == "" || t.Metric == "":
			fault = "it needs a work and a metric"
		case t.AtLeast != nil && t.AtMost != nil, !t.gates() && t.Goal == nil:
			fault = "it needs one of at_least and at_most"
		case len(t.Against) > 0 && t.AgainstWork != "":
			fault = "it cannot have both against and against_work"
		default:
			continue
		}
		return nil, fmt.Errorf("%s: target %d: %s", file, i+1, fault)
	}
	return targets, nil
}

func (t Target) isRatio() bool { return len(t.Against) > 0 || t.AgainstWork != "" }

func (t Target) name() string {
	name := t.Suite + " " + t.Work + ": " + t.Metric
	if t.isRatio() {
		name += " vs " + strings.Join(t.Against, ", ") + t.AgainstWork
	}
	if t.Inverse {
		name += ", inverse"
	}
	return name
}

// gates reports whether the target can fail a run. One that has only a goal, to
// be reached from below, cannot.
func (t Target) gates() bool { return t.AtLeast != nil || t.AtMost != nil }

func (t Target) bound() string {
	if !t.gates() {
		return "none"
	}
	if t.AtLeast != nil {
		return ">= " + number(*t.AtLeast)
	}
	return "<= " + number(*t.AtMost)
}

// keeps reports whether a value is on the right side of a bound.
func (t Target) keeps(value, bound float64) bool {
	if t.AtMost == nil {
		return value >= bound
	}
	return value <= bound
}

// holds reports whether a value passes the gate.
func (t Target) holds(value float64) bool {
	return !t.gates() || t.keeps(value, *cmp.Or(t.AtLeast, t.AtMost))
}

// covers reports whether f is a figure that the target bounds.
func (t Target) covers(f *Figure) bool {
	return f.Key == Key{t.Suite, t.Work, f.Server, t.Metric} && strings.HasPrefix(f.Server, ours)
}
