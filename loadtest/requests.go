package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"

	vegeta "github.com/tsenart/vegeta/v12/lib"

	"github.com/pagekiln/pagekiln/internal/stack"
	"github.com/pagekiln/pagekiln/internal/textfile"
)

const maxTargetFile = 256 << 20

func agentNames() string { return strings.Join(slices.Sorted(maps.Keys(stack.Agents)), ", ") }

// requestURI returns the path and query of a path or an http(s) URL.
func requestURI(address string) (string, error) {
	u, err := url.Parse(address)
	if err != nil || strings.ContainsAny(address, " \t") || textfile.Garbled(address) ||
		!strings.HasPrefix(address, "/") && (u.Scheme != "http" && u.Scheme != "https" || u.Host == "") {
		return "", fmt.Errorf("%q is not a path or an http(s) URL in UTF-8", address)
	}
	return u.RequestURI(), nil
}

// readTargets reads vegeta's two formats, or a list with one URL or path a line.
// Only the path and query of a URL are kept: requests go to the gateway and nowhere else.
func readTargets(file string) (targets []vegeta.Target, err error) {
	f, err := os.Open(file)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := textfile.Read(f, maxTargetFile)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	var lines bytes.Buffer
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		if strings.HasPrefix(line, "/") || strings.HasPrefix(line, "http://") || strings.HasPrefix(line, "https://") {
			line = "GET " + line
		}
		if !strings.HasPrefix(line, "#") { // vegeta takes one that follows a request for a header
			lines.WriteString(line + "\n")
		}
	}
	read := vegeta.NewHTTPTargeter
	if strings.HasPrefix(strings.TrimSpace(lines.String()), "{") {
		read = vegeta.NewJSONTargeter
	}
	for next := read(&lines, nil, nil); ; {
		var t vegeta.Target
		err := next(&t)
		if errors.Is(err, vegeta.ErrNoTargets) && len(targets) > 0 {
			return targets, nil
		}
		if err == nil {
			t.URL, err = requestURI(t.URL)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: request %d: %w", file, len(targets)+1, err)
		}
		targets = append(targets, t)
	}
}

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

func (r *requests) next() vegeta.Target {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.drawn % r.count()
	if r.drawn++; r.zipf != nil {
		n = int(r.zipf.Uint64())
	}
	// Each agent in turn takes the place of the choice so far, by its share of the weight so far.
	var chosen UserAgent
	weight := 0.0
	for _, a := range r.agents() {
		if weight += a.Weight; r.random.Float64()*weight < a.Weight {
			chosen = a
		}
	}
	return r.at(n, chosen)
}
