package main

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"

	vegeta "github.com/tsenart/vegeta/v12/lib"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

func agentNames() string { return strings.Join(slices.Sorted(maps.Keys(stack.Agents)), ", ") }

// requests draws a scenario's requests, the same ones in every run. Their URLs are paths.
type requests struct {
	*Scenario

	mu     sync.Mutex
	random *rand.Rand
	zipf   *rand.Zipf
	drawn  int
}

func newRequests(s *Scenario) *requests {
	r := &requests{Scenario: s, random: rand.New(rand.NewPCG(1, 2))}
	if s.URLs.Zipf > 0 {
		r.zipf = rand.NewZipf(r.random, s.URLs.Zipf, 1, uint64(s.count()-1))
	}
	return r
}

func (r *requests) agents() []UserAgent {
	if len(r.UserAgents) == 0 {
		return []UserAgent{{Agent: "googlebot", Weight: 1}}
	}
	return r.UserAgents
}

// at returns the request for the nth URL. A User-Agent in a target file stands.
func (r *requests) at(n int, a UserAgent) vegeta.Target {
	t := vegeta.Target{Method: http.MethodGet, Header: http.Header{"User-Agent": {cmp.Or(stack.Agents[a.Agent], a.Agent)}}}
	if r.targets == nil {
		t.URL, _ = requestURI(strings.ReplaceAll(r.URLs.Path, "{n}", strconv.Itoa(n)))
		return t
	}
	listed := r.targets[n]
	t.Method, t.URL, t.Body = listed.Method, listed.URL, listed.Body
	for name, values := range listed.Header {
		t.Header[http.CanonicalHeaderKey(name)] = values
	}
	return t
}

func (r *requests) next() (_ vegeta.Target, agent string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.drawn % r.count()
	r.drawn++
	if r.zipf != nil {
		n = int(r.zipf.Uint64())
	}
	// Each agent in turn takes the place of the choice so far, by its share of the weight so far.
	var chosen UserAgent
	weight := 0.0
	for _, a := range r.agents() {
		weight += a.Weight
		if r.random.Float64()*weight < a.Weight {
			chosen = a
		}
	}
	return r.at(n, chosen), chosen.Agent
}
