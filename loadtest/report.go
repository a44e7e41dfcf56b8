package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	vegeta "github.com/tsenart/vegeta/v12/lib"
	"github.com/tsenart/vegeta/v12/lib/plot"
)

const (
	maxErrorKinds = 10
	maxOutcomes   = 32
	plotPoints    = 4000
)

// Report is what came of a run, as it is saved.
type Report struct {
	Scenario string `json:"scenario"`
	Tally
	OfAgent        *Tally         `json:"of_agent,omitempty"` // of thresholds.agent alone
	Outcomes       map[string]int `json:"outcomes"`           // by X-Render-Cache and X-Render-Source
	OriginRequests *int           `json:"origin_requests,omitempty"`
	Events         map[string]int `json:"events,omitempty"`
	EventErrors    []string       `json:"event_errors,omitempty"`
	Interrupted    bool           `json:"interrupted,omitempty"`
	Checks         []Check        `json:"checks"`

	plot    *plot.Plot
	plotErr error
	recent  vegeta.Metrics // since the last line of progress
}

// Tally adds up answers.
type Tally struct {
	Metrics vegeta.Metrics `json:"metrics"`
	Failed  int            `json:"failed"`
	Hits    int            `json:"hits"`
}

func (t *Tally) add(result *vegeta.Result) {
	if cache := result.Headers.Get("X-Render-Cache"); result.Error != "" {
		t.Failed++
	} else if cache == "hit" || cache == "stale" {
		t.Hits++
	}
	t.Metrics.Add(result)
}

// Check is one threshold and how the run fared.
type Check struct {
	Name   string `json:"name"`
	Value  string `json:"value"`
	Bound  string `json:"bound"`
	Passed bool   `json:"passed"`
}

func newReport(s *Scenario) *Report {
	var ofAgent *Tally
	if s.Thresholds.Agent != "" {
		ofAgent = new(Tally)
	}
	return &Report{
		Scenario: s.name, Outcomes: map[string]int{}, OfAgent: ofAgent,
		plot: plot.New(plot.Title(s.name), plot.Downsample(plotPoints), plot.Label(plot.ErrorLabeler)),
	}
}

func (r *Report) add(result *vegeta.Result) {
	judged := r.OfAgent != nil && strings.HasSuffix(result.URL, judgedMark)
	if judged && result.Error == "" && strings.Contains(result.Headers.Get("Cache-Status"), "queue-full") {
		result.Error = "no room in the render queue"
	}
	outcome := cmp.Or(result.Headers.Get("X-Render-Cache"), "none") + " from " + cmp.Or(result.Headers.Get("X-Render-Source"), "gateway")
	if result.Error != "" {
		outcome, result.Code = "failed", wrongIfOK(result.Code)
		if len(r.Metrics.Errors) >= maxErrorKinds && !slices.Contains(r.Metrics.Errors, result.Error) {
			result.Error = "and others"
		}
	}
	if _, known := r.Outcomes[outcome]; known || len(r.Outcomes) < maxOutcomes {
		r.Outcomes[outcome]++
	}
	r.Tally.add(result)
	if judged {
		r.OfAgent.add(result)
	}
	r.recent.Add(result)
	r.plotErr = cmp.Or(r.plotErr, r.plot.Add(result))
}

// wrongIfOK keeps vegeta, which goes by the status alone, from counting a wrong body as a success.
func wrongIfOK(status uint16) uint16 {
	if status < 400 {
		return 0
	}
	return status
}

func (r *Report) progress(out io.Writer, elapsed, length time.Duration) {
	var p50, p99 time.Duration
	if r.recent.Requests > 0 {
		r.recent.Close()
		p50, p99 = r.recent.Latencies.P50, r.recent.Latencies.P99
	}
	fmt.Fprintf(out, "%6s of %s  %6d answers  p50 %-10s p99 %-10s in all: %d hits, %d failed\n",
		elapsed.Round(time.Second), length, r.recent.Requests, p50.Round(10*time.Microsecond), p99.Round(10*time.Microsecond), r.Hits, r.Failed)
	r.recent = vegeta.Metrics{}
}

func (r *Report) judge(t Thresholds) {
	r.Metrics.Close()
	judged, whose := &r.Tally, ""
	if r.OfAgent != nil {
		judged, whose = r.OfAgent, " of "+t.Agent
		judged.Metrics.Close()
	}
	total := float64(judged.Metrics.Requests)
	atLeast := func(name string, part int, bound *float64) {
		if bound != nil {
			r.Checks = append(r.Checks, Check{name + whose, fmt.Sprintf("%d of %.0f", part, total), fmt.Sprint("at least ", *bound), float64(part)/total >= *bound})
		}
	}
	atMost := func(name string, value, bound time.Duration) {
		if bound > 0 {
			r.Checks = append(r.Checks, Check{name + whose, value.Round(time.Microsecond).String(), fmt.Sprint("at most ", bound), value <= bound})
		}
	}
	atLeast("success", int(total)-judged.Failed, t.Success)
	atLeast("hit_ratio", judged.Hits, t.HitRatio)
	atMost("p50", judged.Metrics.Latencies.P50, t.P50)
	atMost("p99", judged.Metrics.Latencies.P99, t.P99)
	if asked := r.OriginRequests; asked != nil && t.OriginRequests != nil {
		r.Checks = append(r.Checks, Check{"origin_requests", fmt.Sprint(*asked), fmt.Sprint("at most ", *t.OriginRequests), *asked <= *t.OriginRequests})
	}
}

func (r *Report) failures() []string {
	failures := slices.Clone(r.EventErrors)
	if r.Interrupted {
		failures = append(failures, "it was interrupted")
	}
	for _, c := range r.Checks {
		if !c.Passed {
			failures = append(failures, fmt.Sprintf("%s is %s, must be %s", c.Name, c.Value, c.Bound))
		}
	}
	return failures
}

// write prints the report as text, and saves it as JSON and as a plot.
func (r *Report) write(out io.Writer, dir string) error {
	if err := vegeta.NewTextReporter(&r.Metrics).Report(out); err != nil {
		return err
	}
	for _, counts := range []map[string]int{r.Outcomes, r.Events} {
		for _, name := range slices.Sorted(maps.Keys(counts)) {
			fmt.Fprintf(out, "%9d  %s\n", counts[name], name)
		}
	}
	for _, c := range r.Checks {
		fmt.Fprintf(out, "%9s  %s: %s (%s)\n", map[bool]string{true: "ok", false: "MISS"}[c.Passed], c.Name, c.Value, c.Bound)
	}
	text, err := json.MarshalIndent(r, "", " ")
	var page bytes.Buffer
	r.plot.Close()
	_, plotErr := r.plot.WriteTo(&page)
	base := filepath.Join(dir, r.Scenario)
	err = errors.Join(err, r.plotErr, plotErr, os.MkdirAll(dir, 0o755),
		os.WriteFile(base+".json", text, 0o644), os.WriteFile(base+".html", page.Bytes(), 0o644))
	if err == nil {
		fmt.Fprintf(out, "Saved %s.json and %s.html\n", base, base)
	}
	return err
}
