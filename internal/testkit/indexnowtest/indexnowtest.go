// Package indexnowtest is an IndexNow endpoint on loopback.
package indexnowtest

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
)

// Key is the one that the endpoint knows.
const Key = "key-of-the-site"

// Endpoint takes submissions, and fails the test on one that the protocol does not allow.
type Endpoint struct {
	URL string
	t   testing.TB

	mu       sync.Mutex
	status   int
	header   http.Header
	refused  int
	accepted [][]string
}

// Start runs an endpoint until the test ends.
func Start(t testing.TB) *Endpoint {
	e := &Endpoint{t: t, status: http.StatusOK}
	server := httptest.NewServer(http.HandlerFunc(e.serve))
	t.Cleanup(server.Close)
	e.URL = server.URL + "/indexnow"
	return e
}

func (e *Endpoint) serve(w http.ResponseWriter, r *http.Request) {
	var s struct {
		Host, Key, KeyLocation string
		URLList                []string
	}
	err := json.NewDecoder(r.Body).Decode(&s)
	foreign := slices.ContainsFunc(append(s.URLList, s.KeyLocation), func(address string) bool {
		u, err := url.Parse(address)
		return err != nil || u.Host != s.Host
	})
	if err != nil || foreign || s.Key != Key || len(s.URLList) == 0 || len(s.URLList) > 10_000 ||
		r.Method != http.MethodPost || !strings.HasPrefix(r.Header.Get("Content-Type"), "application/json") {
		e.t.Errorf("IndexNow got a %s that is not valid: %.500v (%v)", r.Method, s, err)
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.status/100 == 2 {
		e.accepted = append(e.accepted, s.URLList)
	} else {
		e.refused++
	}
	for name, values := range e.header {
		w.Header()[name] = values
	}
	w.WriteHeader(e.status)
}

// Answer sets the answer to further submissions.
func (e *Endpoint) Answer(status int, header http.Header) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.status, e.header = status, header
}

// Refused counts the submissions that were not accepted.
func (e *Endpoint) Refused() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.refused
}

// Batches returns the URLs of each submission that was accepted since the last Want.
func (e *Endpoint) Batches() [][]string {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Clone(e.accepted)
}

// Want waits for the last of urls, and checks that these and no others were accepted since its last call.
// A test shows that a URL is not submitted by changing another after it.
func (e *Endpoint) Want(urls ...string) {
	e.t.Helper()
	testkit.Eventually(e.t, "IndexNow to get "+strings.Join(urls, " "), func() bool {
		got := slices.Concat(e.Batches()...)
		return len(got) >= len(urls) && slices.Contains(got, urls[len(urls)-1])
	})
	e.mu.Lock()
	defer e.mu.Unlock()
	got := slices.Sorted(slices.Values(slices.Concat(e.accepted...)))
	e.accepted = nil
	if !slices.Equal(got, slices.Sorted(slices.Values(urls))) {
		e.t.Fatalf("IndexNow got %q, want %q", got, urls)
	}
}
