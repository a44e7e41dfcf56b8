package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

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

// The outcomes of a verdict.
const (
	reached    = "goal"
	met        = "ok"
	short      = "short of goal"
	missed     = "MISS"
	unmeasured = "NOT MEASURED"
)

// Verdict is how one server fared against one target.
type Verdict struct {
	Target  Target  `json:"target"`
	Server  string  `json:"server"`
	Value   float64 `json:"value"`
	Outcome string  `json:"outcome"`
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

// judge gives a verdict for each target of the suites that ran. A target with no
// figure fails, so a misspelt one cannot pass; only hit sizes may be left out.
func (r *Results) judge(targets []Target) {
	r.Verdicts = nil
	for _, t := range targets {
		before := len(r.Verdicts)
		worked := false
		for _, f := range r.Figures {
			worked = worked || f.Suite == t.Suite && f.Work == t.Work
			if f.Key == (Key{t.Suite, t.Work, f.Server, t.Metric}) && strings.HasPrefix(f.Server, ours) {
				r.Verdicts = append(r.Verdicts, r.verdict(t, f))
			}
		}
		leftOut := t.Suite == "hit" && !worked && slices.Contains(sizes, t.Work)
		if len(r.Verdicts) == before && slices.Contains(r.Suites, t.Suite) && !leftOut {
			r.Verdicts = append(r.Verdicts, Verdict{Target: t, Outcome: unmeasured})
		}
	}
}

func (r *Results) verdict(t Target, f *Figure) Verdict {
	v := Verdict{Target: t, Server: f.Server, Value: f.Median, Outcome: missed}
	var others []Key
	for _, server := range t.Against {
		others = append(others, Key{t.Suite, t.Work, server, t.Metric})
	}
	if t.AgainstWork != "" {
		others = append(others, Key{t.Suite, t.AgainstWork, f.Server, t.Metric})
	}
	for i, k := range others {
		other := r.find(k)
		if other == nil || len(other.Samples) != len(f.Samples) || slices.Contains(other.Samples, 0) || slices.Contains(f.Samples, 0) {
			return Verdict{Target: t, Server: f.Server, Outcome: unmeasured}
		}
		// Samples of one round are neighbours in time, so their ratio cancels most drift.
		ratios := make([]float64, len(f.Samples))
		for round := range ratios {
			if ratios[round] = f.Samples[round] / other.Samples[round]; t.Inverse {
				ratios[round] = 1 / ratios[round]
			}
		}
		if ratio := quantile(ratios, 0.5); i == 0 || t.keeps(v.Value, ratio) {
			v.Value = ratio
		}
	}
	switch {
	case t.gates() && !t.keeps(v.Value, *cmp.Or(t.AtLeast, t.AtMost)):
	case t.Goal != nil && t.keeps(v.Value, *t.Goal):
		v.Outcome = reached
	case t.gates():
		v.Outcome = met
	default:
		v.Outcome = short
	}
	return v
}

// compare prints the ratios beside those of a saved run, and returns the regressions.
// Absolute figures are left out: they follow the machine.
func (r *Results) compare(out io.Writer, saved *Results, tolerance float64) (regressions []string) {
	if saved.Quick != r.Quick {
		return []string{"a quick run and a full one cannot be compared"}
	}
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	defer w.Flush()
	fmt.Fprintln(w, "\nTARGET\tSERVER\tSAVED\tNOW\tCHANGE")
	shared := 0
	for _, now := range r.Verdicts {
		t := now.Target
		i := slices.IndexFunc(saved.Verdicts, func(v Verdict) bool { return v.Server == now.Server && v.Target.name() == t.name() })
		if i < 0 || !t.isRatio() || saved.Verdicts[i].Value == 0 || now.Outcome == unmeasured {
			continue
		}
		shared++
		then := saved.Verdicts[i].Value
		change := now.Value/then - 1
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%+.0f%%\n", t.name(), now.Server, number(then), number(now.Value), 100*change)
		if t.AtMost == nil && change < -tolerance || t.AtMost != nil && change > tolerance {
			regressions = append(regressions, fmt.Sprintf("%s, %s: %s, was %s", t.name(), now.Server, number(now.Value), number(then)))
		}
	}
	if shared == 0 {
		return []string{"the saved run has no ratio in common with this one"}
	}
	return regressions
}
