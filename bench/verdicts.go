package main

import (
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
)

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

// judge gives a verdict for each target of the suites that ran. A target with no
// figure fails, so a misspelt one cannot pass; only a work that flags choose may be left out.
func (r *Results) judge(targets []Target) {
	r.Verdicts = nil
	for _, t := range targets {
		before := len(r.Verdicts)
		worked := false
		for _, f := range r.Figures {
			worked = worked || f.Suite == t.Suite && f.Work == t.Work
			if t.covers(f) {
				r.Verdicts = append(r.Verdicts, r.verdict(t, f))
			}
		}
		leftOut := !worked && optional(t)
		if len(r.Verdicts) == before && slices.Contains(r.Suites, t.Suite) && !leftOut {
			r.Verdicts = append(r.Verdicts, Verdict{Target: t, Outcome: unmeasured})
		}
	}
}

// optional reports whether a flag can leave the target's work out of its suite.
func optional(t Target) bool {
	switch t.Suite {
	case "hit":
		return slices.Contains(sizes, t.Work) || t.Work == browserVisit.work
	case "tls":
		return slices.Contains(tlsRowNames(), t.Work)
	}
	return false
}

// rounds returns what a target bounds, for each round of f: the samples, or their
// ratios to the better of what they are set against. It is nil if any is missing.
func (r *Results) rounds(t Target, f *Figure) (values []float64) {
	if !t.isRatio() {
		return f.Samples
	}
	var others []Key
	for _, server := range t.Against {
		others = append(others, Key{t.Suite, t.Work, server, t.Metric})
	}
	if t.AgainstWork != "" {
		others = append(others, Key{t.Suite, t.AgainstWork, f.Server, t.Metric})
	}
	for _, k := range others {
		other := r.find(k)
		if other == nil || len(other.Samples) != len(f.Samples) || slices.Contains(other.Samples, 0) || slices.Contains(f.Samples, 0) {
			return nil
		}
		// Samples of one round are neighbours in time, so their ratio cancels most drift.
		ratios := make([]float64, len(f.Samples))
		for round := range ratios {
			ratios[round] = f.Samples[round] / other.Samples[round]
			if t.Inverse {
				ratios[round] = 1 / ratios[round]
			}
		}
		if values == nil || t.keeps(quantile(values, 0.5), quantile(ratios, 0.5)) {
			values = ratios
		}
	}
	return values
}

// closeCall reports whether the rounds so far disagree on a target of one work:
// its bound lies within their middle half, on whichever side the median is.
func (r *Results) closeCall(targets []Target, suite, work string) bool {
	for _, t := range targets {
		for _, f := range r.Figures {
			if t.Suite != suite || t.Work != work || !t.gates() || !t.covers(f) {
				continue
			}
			if values := r.rounds(t, f); values != nil && t.holds(quantile(values, 0.25)) != t.holds(quantile(values, 0.75)) {
				return true
			}
		}
	}
	return false
}

func (r *Results) verdict(t Target, f *Figure) Verdict {
	values := r.rounds(t, f)
	if values == nil {
		return Verdict{Target: t, Server: f.Server, Outcome: unmeasured}
	}
	v := Verdict{Target: t, Server: f.Server, Value: quantile(values, 0.5), Outcome: missed}
	switch {
	case !t.holds(v.Value):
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
