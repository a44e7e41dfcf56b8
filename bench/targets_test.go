package main

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// hits is a run of the hit suite at 4 KiB, with three rounds for each server.
func hits(ourRate float64) *Results {
	r := &Results{Machine: &Machine{CPU: "<chip>"}, Suites: []string{"hit"}}
	for _, drift := range []float64{1, 0.5, 2} {
		for server, rate := range map[string]float64{"nginx": 100, "varnish": 80, "pagekiln embedded proxy": ourRate} {
			r.add(Key{"hit", "4KiB", server, perCPUSecond}, rate*drift)
		}
	}
	return r
}

func TestVerdicts(t *testing.T) {
	for name, c := range map[string]struct {
		target  Target
		value   float64
		outcome string
	}{
		"met":             {Target{Against: []string{"nginx"}, AtLeast: new(1.3), Goal: new(1.7)}, 1.6, met},
		"goal":            {Target{Against: []string{"varnish"}, AtLeast: new(1.3), Goal: new(2.0)}, 2, reached},
		"the better peer": {Target{Against: []string{"varnish", "nginx"}, AtLeast: new(1.8)}, 1.6, missed},
		"inverse":         {Target{Against: []string{"varnish"}, Inverse: true, AtMost: new(0.6)}, 0.5, met},
		"absolute":        {Target{AtMost: new(150.0)}, 160, missed},
		"no such peer":    {Target{Against: []string{"ngnix"}, AtLeast: new(0.0)}, 0, unmeasured},
		"no such metric":  {Target{Metric: "requests/cpu", AtLeast: new(0.0)}, 0, unmeasured},
		"no such work":    {Target{Work: "4kb", AtLeast: new(0.0)}, 0, unmeasured},
	} {
		target := c.target
		target.Suite = "hit"
		if target.Work == "" {
			target.Work = "4KiB"
		}
		if target.Metric == "" {
			target.Metric = perCPUSecond
		}
		r := hits(160)
		r.judge([]Target{target})
		if len(r.Verdicts) != 1 || r.Verdicts[0].Value != c.value || r.Verdicts[0].Outcome != c.outcome {
			t.Errorf("%s: got %+v, want %v and %s", name, r.Verdicts, c.value, c.outcome)
		}
		if failed := len(r.faults()) > 0; failed != (c.outcome == missed || c.outcome == unmeasured) {
			t.Errorf("%s: faults %q", name, r.faults())
		}
	}
}

func TestACloseCallGetsMoreRoundsOnEitherSideOfTheBound(t *testing.T) {
	for name, c := range map[string]struct {
		rates  []float64 // taken in turn, against a peer's 100 and a bound of 1.3
		rounds int
	}{
		"a clear pass":    {[]float64{140, 150, 160, 170, 100}, 5},
		"a clear miss":    {[]float64{100, 110, 120, 125, 170}, 5},
		"a narrow pass":   {[]float64{120, 125, 135, 140, 145}, 15},
		"a narrow miss":   {[]float64{115, 120, 125, 135, 140}, 15},
		"a doubt cleared": {[]float64{120, 125, 140, 140, 140, 140, 140, 140, 140, 140}, 10},
	} {
		r := &run{options: new(options), ctx: t.Context(), suite: "hit", results: new(Results),
			gates: []Target{{Suite: "hit", Work: "4KiB", Metric: perSecond, Against: []string{"nginx"}, AtLeast: new(1.3)}}}
		rounds := 0
		err := interleaveUntilClear(r, "4KiB", 5, []string{ours}, func(server string) error {
			r.add("4KiB", "nginx", perSecond, 100)
			r.add("4KiB", server, perSecond, c.rates[rounds%len(c.rates)])
			rounds++
			return nil
		})
		if err != nil || rounds != c.rounds {
			t.Errorf("%s: %d rounds (%v), want %d", name, rounds, err, c.rounds)
		}
	}
}

func TestTheGateFailsAMissARegressionAndABrokenSuite(t *testing.T) {
	dir := t.TempDir()
	saved := func(name string, r *Results) string {
		targets, err := loadTargets("targets.yaml")
		r.judge(targets)
		if err = errors.Join(err, r.save(filepath.Join(dir, name))); err != nil {
			t.Fatal(err)
		}
		return filepath.Join(dir, name)
	}
	broken := hits(200)
	broken.Broken = map[string]string{"mix": "a wrong body"}
	for _, c := range []struct{ from, compare, want string }{
		{from: saved("good", hits(140)), compare: saved("alike", hits(150))},
		{from: saved("slow", hits(125)), want: "vs nginx, pagekiln embedded proxy: 1.25, must be >= 1.30"},
		{from: saved("worse", hits(140)), compare: saved("better", hits(200)), want: "1.40, was 2"},
		{from: saved("broken", broken), want: "a wrong body"},
		{from: "targets.yaml", want: "not a saved run"},
	} {
		o := options{suites: suiteNames(), indexes: indexes, doors: doors, sizes: sizes, rows: tlsRowNames(), targets: "targets.yaml",
			from: c.from, compare: c.compare, tolerance: 0.15, chart: filepath.Join(dir, "chart.svg")}
		if err := o.execute(t.Context()); (err != nil) != (c.want != "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.from, err, c.want)
		}
	}
}

func TestABadTargetIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"- {suite: hits, work: a, metric: b, at_most: 1}": "suite must be one of",
		"- {suite: hit, work: a, metric: b}":              "one of at_least and at_most",
		"\n- {suite: hit, atleast: 1}":                    `:2: unknown field "atleast"`,
	} {
		file := filepath.Join(t.TempDir(), "targets.yaml")
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := loadTargets(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestTheChartIsWellFormedAndHasABarForEachServer(t *testing.T) {
	var chart struct {
		Bars  []struct{} `xml:"rect"`
		Texts []string   `xml:"text"`
	}
	if err := xml.NewDecoder(bytes.NewReader(hits(160).chart())).Decode(&chart); err != nil && !errors.Is(err, io.EOF) {
		t.Fatal(err)
	}
	if texts := strings.Join(chart.Texts, "|"); len(chart.Bars) != 1+3 || !strings.Contains(texts, "pagekiln embedded proxy|160") || !strings.Contains(texts, "<chip>") {
		t.Errorf("%d rectangles, texts %s", len(chart.Bars), texts)
	}
}
