package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	vegeta "github.com/tsenart/vegeta/v12/lib"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

func TestMain(m *testing.M) {
	defer gatewaytest.RemoveBinary()
	m.Run()
}

func write(t *testing.T, name, text string) string {
	file := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return file
}

// runScenario runs the command, and returns its saved report, if any.
func runScenario(t *testing.T, scenario string, args ...string) (report Report, err error) {
	out := t.TempDir()
	cmd := command()
	cmd.SetArgs(append(args, write(t, "s.yaml", scenario), "--out", out))
	cmd.SetOut(io.Discard)
	cmd.SetErr(io.Discard)
	err = cmd.ExecuteContext(t.Context())
	if text, missing := os.ReadFile(filepath.Join(out, "s.json")); missing == nil {
		plot, _ := os.ReadFile(filepath.Join(out, "s.html"))
		if err := json.Unmarshal(text, &report); err != nil || !bytes.Contains(plot, []byte("<html")) {
			t.Fatalf("the report: %v; a plot of %d bytes", err, len(plot))
		}
	}
	return report, err
}

func TestTheShippedScenariosLoad(t *testing.T) {
	t.Chdir("..")
	for name := range strings.FieldsSeq("hot-hits long-tail stampede purge-storm origin-outage node-loss soak") {
		if s, err := loadScenario(name, ""); err != nil || s.Thresholds.Success == nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := loadScenario("hot", ""); err == nil || !strings.Contains(err.Error(), "hot-hits, long-tail") {
		t.Errorf("an unknown name: %v", err)
	}
}

func TestTheScheduleFollowsRatesRampsAndBursts(t *testing.T) {
	s := newSchedule([]Phase{{Rate: 2, Duration: time.Second}, {Burst: 2, Duration: time.Second}, {To: new(2.0), Duration: 4 * time.Second}, {Rate: 2, To: new(0.0), Duration: 2 * time.Second}})
	var got []int64
	for due, more := s.due(0); more; due, more = s.due(uint64(len(got))) {
		got = append(got, due.Milliseconds())
	}
	if want := []int64{0, 500, 1000, 1000, 2000, 4000, 4828, 5464, 6000, 6585}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestDrawsFollowZipfAndTheWeights(t *testing.T) {
	r := newRequests(&Scenario{URLs: URLs{Path: "/{n}", Count: 100, Zipf: 2}, UserAgents: []UserAgent{{"a/1", 1}, {"b/1", 3}}})
	counts := map[string]float64{}
	for range 20000 {
		target, _ := r.next()
		counts[target.URL]++
		counts[target.Header.Get("User-Agent")]++
	}
	if urls, agents := counts["/0"]/counts["/1"], counts["b/1"]/counts["a/1"]; urls < 3.7 || urls > 4.3 || agents < 2.8 || agents > 3.2 {
		t.Errorf("the first URL is %.2f times the second, want 4; the agents are %.2f to one, want 3", urls, agents)
	}
}

func TestTargetFiles(t *testing.T) {
	for name, text := range map[string]string{
		"vegeta":  "GET http://a.example/x?q=1\n# note\nX-A: 1\n\nHEAD https://b.example/y\n",
		"JSON":    `{"method": "GET", "url": "http://a.example/x?q=1"}` + "\n" + `{"method": "HEAD", "url": "http://b.example/y"}`,
		"dense":   "HTTP://A.EXAMPLE/x?q=1\nX-A: 1\nHEAD https://b.example/y",
		"Windows": "\ufeff/x?q=1\r\n\r\nHEAD /y\r\n",
	} {
		targets, err := readTargets(write(t, "targets", text))
		if err != nil || !slices.EqualFunc(targets, []string{"GET /x?q=1", "HEAD /y"}, func(t vegeta.Target, want string) bool { return t.Method+" "+t.URL == want }) {
			t.Errorf("%s: %+v, %v", name, targets, err)
		}
	}
	if uri, err := requestURI("//a/b"); uri != "//a/b" {
		t.Errorf("a path with two slashes became %q, %v", uri, err)
	}
	for text, want := range map[string]string{
		"# nothing":                          "holds no request",
		"GET ftp://a.example/":               "targets:1: ",
		"/a\n\njust words":                   "targets:3: ",
		"# note\n/a\n/caf\xe9":               "targets:3: ",
		"/a\n/" + strings.Repeat("b", 1<<16): "targets:2: the line is longer",
	} {
		if _, err := readTargets(write(t, "targets", text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %.200v, want %q", text, err, want)
		}
	}
}

func TestABadScenarioNamesItsFault(t *testing.T) {
	const urls, phases = "urls: {path: /a, count: 1}\n", "phases: [{rate: 1, duration: 2s}]\n"
	for text, want := range map[string]string{
		"":                                    "one YAML document",
		urls + "phases: [{rate: 1, dur: 2s}]": `s.yaml:2: unknown field "dur"`,
		urls + "phases: [{rate: 1}]":          "phases[0]: needs a duration",
		urls + "phases: [{rate: 1, duration: 30}]":             "s.yaml:2",
		phases + "urls: {path: '/{n}', count: 1.000}":          `"1.000" is not a whole number`,
		phases + "urls: {path: /a, count: 2}":                  "needs {n}",
		urls + phases + "thresholds: {success: 99}":            "from 0 to 1",
		urls + phases + "thresholds: {1: 1, success: 1}":       "unknown field 1",
		urls + phases + "thresholds:\n  p99:":                  "p99 has no value",
		urls + phases + "events: [{at: 3s, do: purge}]":        "within the run's 2s",
		urls + phases + "user_agents: [{agent: a, weight: 1}]": "googlebot",
	} {
		if _, err := runScenario(t, text, "--check"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestAnOwnGatewayIsAskedThroughItsDoorAndJudged(t *testing.T) {
	t.Parallel()
	var asked atomic.Int32
	gateway := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if asked.Add(1)%2 == 0 || r.FormValue("url") != "https://shop.example/a?b=1&c" || r.Header.Get("X-Render-Key") != "key" {
			w.WriteHeader(http.StatusBadGateway)
		}
	}))
	defer gateway.Close()
	const scenario = "urls: {path: '/a?b=1&c', count: 1}\nphases: [{burst: 10, duration: 1s}]\nevents: [{at: 0s, do: origin_down}]\nthresholds: {success: 0.6}"
	own := []string{"--gateway", "http://" + gatewaytest.FreeAddr(t) + "," + gateway.URL, "--site", "https://shop.example", "--render-key", "key"}
	if _, err := runScenario(t, scenario, own...); err == nil || !strings.Contains(err.Error(), "--hook 'origin_down=COMMAND'") || asked.Load() != 0 {
		t.Errorf("without a hook: %v, after %d requests", err, asked.Load())
	}
	report, err := runScenario(t, scenario, append(own, "--hook", "origin_down=true")...)
	if err == nil || !strings.Contains(err.Error(), "success is 5 of 10") || report.Events[originDown] != 1 {
		t.Errorf("got %v, events %v", err, report.Events)
	}
}

func TestThresholdsCanBeForOneAgent(t *testing.T) {
	t.Parallel()
	gateway := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.UserAgent() == "refused/1" || r.FormValue("url") != "https://shop.example/a":
			w.WriteHeader(http.StatusTooManyRequests)
		case r.UserAgent() == "unrendered/1":
			w.Header().Set("Cache-Status", "pagekiln; fwd=miss; detail=queue-full")
		}
	}))
	t.Cleanup(gateway.Close)
	const scenario = "urls: {path: /a, count: 1}\nphases: [{burst: 30}]\n" +
		"user_agents: [{agent: refused/1, weight: 1}, {agent: served/1, weight: 1}, {agent: unrendered/1, weight: 1}]\nthresholds: {success: 1, agent: "
	for agent, want := range map[string]string{"served/1": "<nil>", "refused/1": "success of refused/1 is 0 of", "unrendered/1": "is 0 of", "other/1": "one of user_agents"} {
		_, err := runScenario(t, scenario+agent+"}", "--gateway", gateway.URL, "--site", "https://shop.example", "--render-key", "key")
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", agent, err, want)
		}
	}
}

func TestLatencyCountsFromTheScheduledTime(t *testing.T) {
	began := time.Now()
	result := &vegeta.Result{Seq: 1, Timestamp: began.Add(3 * time.Second), Latency: time.Millisecond}
	newSchedule([]Phase{{Rate: 1, Duration: time.Minute}}).backdate(result, began)
	if want := 2*time.Second + time.Millisecond; result.Latency != want {
		t.Errorf("a request sent 2s late has a latency of %s, want %s", result.Latency, want)
	}
}

func TestAStampedeOnTheLoopbackStackRendersEachPageOnce(t *testing.T) {
	t.Parallel()
	report, err := runScenario(t, "urls: {path: '/app/{n}', count: 2}\nphases: [{burst: 40}]\nthresholds: {success: 1, origin_requests: 2}",
		"--binary", gatewaytest.Binary(t))
	if err != nil || report.Metrics.Requests != 40 || *report.OriginRequests != 2 {
		t.Errorf("%v: %+v", err, report.Outcomes)
	}
}

func TestTheReportCountsWholeBodiesButNotTheWarming(t *testing.T) {
	t.Parallel()
	report, err := runScenario(t, "warm: true\nurls: {path: '/plain/16384/{n}', count: 2}\nphases: [{burst: 10}]\nthresholds: {success: 1}",
		"--binary", gatewaytest.Binary(t))
	if in := report.Metrics.BytesIn; err != nil || in.Total != 10*16384 || in.Mean != 16384 {
		t.Errorf("%v: %+v", err, in)
	}
}

func TestTheManualsScenarioLoads(t *testing.T) {
	page, _ := os.ReadFile("../docs/loadtest.md")
	_, example, _ := strings.Cut(string(page), "```yaml\n")
	example, _, _ = strings.Cut(example, "```")
	if _, err := runScenario(t, example, "--check"); err != nil {
		t.Error(err)
	}
}
