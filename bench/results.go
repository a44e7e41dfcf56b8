package main

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
)

// Results is a run, as it is saved.
type Results struct {
	Started  time.Time         `json:"started"`
	Command  []string          `json:"arguments"`
	Quick    bool              `json:"quick"`
	Machine  *Machine          `json:"machine"`
	Suites   []string          `json:"suites"`
	Broken   map[string]string `json:"broken"` // why a suite did not finish
	Figures  []*Figure         `json:"figures"`
	Verdicts []Verdict         `json:"verdicts"`
}

// Key names a figure.
type Key struct {
	Suite  string `json:"suite"`
	Work   string `json:"work"`
	Server string `json:"server"`
	Metric string `json:"metric"`
}

// Figure is a measurement, with one sample for each round.
type Figure struct {
	Key
	Median  float64   `json:"median"`
	Samples []float64 `json:"samples"`
}

func (r *Results) find(k Key) *Figure {
	if i := slices.IndexFunc(r.Figures, func(f *Figure) bool { return f.Key == k }); i >= 0 {
		return r.Figures[i]
	}
	return nil
}

func (r *Results) add(k Key, sample float64) {
	f := r.find(k)
	if f == nil {
		f = &Figure{Key: k}
		r.Figures = append(r.Figures, f)
	}
	f.Samples = append(f.Samples, sample)
	f.Median = quantile(f.Samples, 0.5)
}

// quantile interpolates between the nearest two values.
func quantile(values []float64, q float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	at, fraction := math.Modf(q * float64(len(sorted)-1))
	low, high := sorted[int(at)], sorted[min(int(at)+1, len(sorted)-1)]
	return low + (high-low)*fraction
}

// number keeps three significant digits, and all of a whole part.
func number(v float64) string {
	if v == math.Trunc(v) || v >= 100 {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strconv.FormatFloat(v, 'f', min(4, 2-int(math.Floor(math.Log10(math.Abs(v))))), 64)
}

func (r *Results) setting() string {
	m := r.Machine
	text := fmt.Sprintf("%s, %d cores, of which %d for the server (all for renders)", m.CPU, m.Cores, m.ServerCores)
	if m.Congestion != "" {
		text += "; TCP " + m.Congestion
	}
	if r.Quick {
		text += "; quick form"
	}
	return text
}

func (r *Results) print(out io.Writer) {
	fmt.Fprintf(out, "\n%s\n\n", r.setting())
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "SUITE\tWORK\tMETRIC\tSERVER\tMEDIAN\tRANGE\t")
	type row struct{ suite, work, metric string }
	printed := map[row]bool{}
	for _, first := range r.Figures {
		group := row{first.Suite, first.Work, first.Metric}
		for _, f := range r.Figures {
			if printed[group] || (row{f.Suite, f.Work, f.Metric}) != group {
				continue
			}
			spread, note := "", ""
			if len(f.Samples) > 1 {
				spread = number(slices.Min(f.Samples)) + " to " + number(slices.Max(f.Samples))
			}
			if f.Metric == perCPUSecond {
				note = number(1e6/f.Median) + " µs each"
			}
			fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%s\t%s\n", f.Suite, f.Work, f.Metric, f.Server, number(f.Median), spread, note)
		}
		printed[group] = true
	}
	w.Flush()
	fmt.Fprintln(w, "\nTARGET\tSERVER\tRESULT\tMUST\tGOAL\t")
	for _, v := range r.Verdicts {
		goal := ""
		if v.Target.Goal != nil {
			goal = number(*v.Target.Goal)
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%s\n", v.Target.name(), v.Server, number(v.Value), v.Target.bound(), goal, v.Outcome)
	}
	w.Flush()
}

// faults lists what makes the run a failure.
func (r *Results) faults() (faults []string) {
	for _, suite := range slices.Sorted(maps.Keys(r.Broken)) {
		faults = append(faults, fmt.Sprintf("the %s suite broke: %s", suite, r.Broken[suite]))
	}
	for _, v := range r.Verdicts {
		switch v.Outcome {
		case missed:
			faults = append(faults, fmt.Sprintf("%s, %s: %s, must be %s", v.Target.name(), v.Server, number(v.Value), v.Target.bound()))
		case unmeasured:
			faults = append(faults, strings.TrimSuffix(v.Target.name()+", "+v.Server, ", ")+": not measured")
		}
	}
	return faults
}

func (r *Results) save(file string) error {
	text, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return err
	}
	return writeFile(file, append(text, '\n'))
}

func loadResults(file string) (*Results, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	r := new(Results)
	if err := json.Unmarshal(text, r); err != nil {
		return nil, fmt.Errorf("%s is not a saved run: %w", file, err)
	}
	if r.Machine == nil || slices.ContainsFunc(r.Figures, func(f *Figure) bool { return f == nil || len(f.Samples) == 0 }) {
		return nil, fmt.Errorf("%s is not a saved run: it lacks its machine or its samples", file)
	}
	return r, nil
}

func writeFile(file string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(file), 0o755); err != nil {
		return err
	}
	return os.WriteFile(file, content, 0o644)
}
