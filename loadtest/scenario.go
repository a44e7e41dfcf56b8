package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/goccy/go-yaml"
	vegeta "github.com/tsenart/vegeta/v12/lib"
	"golang.org/x/net/http/httpguts"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
	"github.com/pagekiln/pagekiln/internal/yamlfile"
)

const (
	shipped     = "loadtest/scenarios"
	maxURLs     = 10_000_000
	maxRequests = 100_000_000
	maxNodes    = 9
)

// Scenario is one file of loadtest/scenarios.
type Scenario struct {
	Description string        `yaml:"description,omitempty"`
	Nodes       int           `yaml:"nodes"` // of the loopback stack
	Door        string        `yaml:"door"`
	Warm        bool          `yaml:"warm"`
	Timeout     time.Duration `yaml:"timeout"`
	URLs        URLs          `yaml:"urls"`
	UserAgents  []UserAgent   `yaml:"user_agents,omitempty"`
	Phases      []Phase       `yaml:"phases"`
	Events      []Event       `yaml:"events,omitempty"`
	Thresholds  Thresholds    `yaml:"thresholds"`
	// Settings go to the loopback stack's gateways, by dotted key.
	Settings stack.Settings `yaml:"settings,omitempty"`

	name    string
	targets []vegeta.Target // from URLs.Targets
}

// URLs says what is asked for: a numbered path, or the requests in a file.
type URLs struct {
	Path    string  `yaml:"path,omitempty"` // {n} runs from 0 to Count-1
	Count   int     `yaml:"count,omitempty"`
	Targets string  `yaml:"targets,omitempty"`
	Zipf    float64 `yaml:"zipf,omitempty"` // the exponent; 0 for each in turn
}

// UserAgent is one kind of visitor, and its share of the requests.
type UserAgent struct {
	Agent  string  `yaml:"agent"` // a name from stack.Agents, or the header itself
	Weight float64 `yaml:"weight"`
}

// Phase is a constant rate, a ramp from Rate to To, or a burst followed by Duration of silence.
type Phase struct {
	Rate     float64       `yaml:"rate,omitempty"`
	To       *float64      `yaml:"to,omitempty"`
	Burst    int           `yaml:"burst,omitempty"`
	Duration time.Duration `yaml:"duration,omitempty"`
}

// Event is something done to the system while the load runs.
type Event struct {
	At    time.Duration `yaml:"at"`
	Every time.Duration `yaml:"every,omitempty"`
	Do    string        `yaml:"do"`
}

// What an event can do.
const (
	purge      = "purge"
	purgeAll   = "purge_all"
	originDown = "origin_down"
	originUp   = "origin_up"
	killNode   = "kill_node"
)

var actions = []string{purge, purgeAll, originDown, originUp, killNode}

// Thresholds are what a run must keep to. One that is left out is not checked.
type Thresholds struct {
	// Agent narrows all but OriginRequests to the requests of one of the user agents.
	Agent          string        `yaml:"agent,omitempty"`
	Success        *float64      `yaml:"success,omitempty"`
	HitRatio       *float64      `yaml:"hit_ratio,omitempty"`
	P50            time.Duration `yaml:"p50,omitempty"`
	P99            time.Duration `yaml:"p99,omitempty"`
	OriginRequests *int          `yaml:"origin_requests,omitempty"`
}

// loadScenario reads a file, or a shipped scenario by name. targets, if not empty, replaces its URLs.
func loadScenario(name, targets string) (*Scenario, error) {
	file := name
	if info, err := os.Stat(file); (err != nil || info.IsDir()) && !strings.ContainsAny(name, "./") {
		file = filepath.Join(shipped, name+".yaml")
		if _, err := os.Stat(file); err != nil {
			known, _ := filepath.Glob(filepath.Join(shipped, "*.yaml"))
			names := strings.NewReplacer(shipped+"/", "", ".yaml", "").Replace(strings.Join(known, ", "))
			return nil, fmt.Errorf("no scenario is called %q; %s has: %s", name, shipped, names)
		}
	}
	s := &Scenario{Nodes: 1, Door: "proxy", Timeout: 30 * time.Second}
	if err := yamlfile.Decode(file, s); err != nil {
		return nil, err
	}
	s.name = strings.TrimSuffix(filepath.Base(file), filepath.Ext(file))
	if targets != "" {
		s.URLs = URLs{Targets: targets, Zipf: s.URLs.Zipf}
	} else if own := s.URLs.Targets; own != "" {
		targets = own
		if !filepath.IsAbs(own) {
			targets = filepath.Join(filepath.Dir(file), own)
		}
	}
	if err := s.check(); err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	if targets == "" {
		return s, nil
	}
	var err error
	s.targets, err = readTargets(targets)
	return s, err
}

// faults collects what is wrong, so that one run lists it all.
type faults []error

func (f *faults) unless(ok bool, key, rule string) {
	if !ok {
		*f = append(*f, fmt.Errorf("%s: %s", key, rule))
	}
}

func isAmount(v float64) bool { return v >= 0 && !math.IsInf(v, 0) }

func isShare(v *float64) bool { return v == nil || *v >= 0 && *v <= 1 }

func (s *Scenario) check() error {
	var f faults
	u, t := s.URLs, s.Thresholds
	f.unless(s.Nodes >= 1 && s.Nodes <= maxNodes, "nodes", fmt.Sprintf("must be 1 to %d", maxNodes))
	f.unless(s.Door == "proxy" || s.Door == "service", "door", "must be proxy or service")
	f.unless(s.Timeout > 0, "timeout", "must be positive")
	f.unless((u.Path == "") != (u.Targets == ""), "urls", "needs either path or targets")
	if u.Path != "" {
		_, err := requestURI(u.Path)
		f.unless(err == nil && u.Path[0] == '/', "urls.path", "must be a path that starts with /")
		f.unless(u.Count >= 1 && u.Count <= maxURLs, "urls.count", fmt.Sprintf("must be 1 to %d", maxURLs))
		f.unless(u.Count <= 1 || strings.Contains(u.Path, "{n}"), "urls.path", "needs {n} to make more than one URL")
	}
	f.unless(u.Zipf == 0 || u.Zipf > 1 && isAmount(u.Zipf), "urls.zipf", "must be above 1, or left out")
	for i, a := range s.UserAgents {
		key := fmt.Sprintf("user_agents[%d]", i)
		f.unless(a.Weight > 0 && isAmount(a.Weight), key, "needs a positive weight")
		f.unless(stack.Agents[a.Agent] != "" || strings.Contains(a.Agent, "/") && httpguts.ValidHeaderFieldValue(a.Agent), key,
			fmt.Sprintf("%q is neither a whole User-Agent, such as name/1.0, nor one of %s", a.Agent, agentNames()))
	}
	for i, p := range s.Phases {
		key := fmt.Sprintf("phases[%d]", i)
		f.unless(isAmount(p.Rate) && (p.To == nil || isAmount(*p.To)) && p.Burst >= 0 && p.Duration >= 0, key, "cannot be negative or endless")
		f.unless(p.Burst == 0 || p.Rate == 0 && p.To == nil, key, "is a burst or a rate, not both")
		f.unless(p.Burst != 0 || p.Duration != 0, key, "needs a duration, such as 30s")
	}
	if len(f) > 0 {
		return errors.Join(f...)
	}
	plan := newSchedule(s.Phases)
	f.unless(plan.requests >= 1 && plan.requests <= maxRequests, "phases", fmt.Sprintf("must send 1 to %d requests", maxRequests))
	for i, e := range s.Events {
		key := fmt.Sprintf("events[%d]", i)
		f.unless(slices.Contains(actions, e.Do), key+".do", "must be one of "+strings.Join(actions, ", "))
		f.unless(e.At >= 0 && e.At < plan.length, key+".at", fmt.Sprintf("must lie within the run's %s", plan.length))
		f.unless(e.Every >= 0, key+".every", "cannot be negative")
		f.unless(e.Do != killNode || s.Nodes > 1, key, "kill_node needs two nodes or more")
	}
	f.unless(isShare(t.Success) && isShare(t.HitRatio), "thresholds", "success and hit_ratio are shares, from 0 to 1")
	f.unless(t.Agent == "" || slices.ContainsFunc(s.UserAgents, func(a UserAgent) bool { return a.Agent == t.Agent }),
		"thresholds.agent", "must be one of user_agents")
	f.unless(t.P50 >= 0 && t.P99 >= 0 && (t.OriginRequests == nil || *t.OriginRequests >= 0), "thresholds", "cannot be negative")
	return errors.Join(f...)
}

// scale applies --rate and --time.
func (s *Scenario) scale(rate, length float64) error {
	if !(rate > 0 && length > 0 && isAmount(rate) && isAmount(length)) {
		return errors.New("--rate and --time must be positive numbers, such as 0.5")
	}
	stretch := func(d *time.Duration) { *d = time.Duration(float64(*d) * length) }
	for i := range s.Phases {
		p := &s.Phases[i]
		p.Rate, p.Burst = p.Rate*rate, int(math.Ceil(float64(p.Burst)*rate))
		if p.To != nil {
			*p.To *= rate
		}
		stretch(&p.Duration)
	}
	for i := range s.Events {
		stretch(&s.Events[i].At)
	}
	return s.check()
}

func (s *Scenario) describe(out io.Writer) error {
	plan := newSchedule(s.Phases)
	fmt.Fprintf(out, "# %.0f requests in %s, for %d URLs\n", plan.requests, plan.length, s.count())
	for _, t := range s.targets[:min(len(s.targets), 5)] {
		fmt.Fprintf(out, "# %s %q\n", t.Method, t.URL)
	}
	return yaml.NewEncoder(out).Encode(s)
}

func (s *Scenario) count() int { return max(s.URLs.Count, len(s.targets)) }
