// Package crawlertest has loopback stand-ins for what proves a crawler: an operator's address
// list, DNS, and a Web Bot Auth signer with its key directory. Each runs until its Close, and
// takes no testing.TB, so that benchmarks can use it. It imports nothing of this module.
package crawlertest

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
)

// document is a web server whose answer can be changed while it runs.
type document struct {
	server  *httptest.Server
	handler atomic.Pointer[http.HandlerFunc]
	fetches atomic.Int64
}

func (d *document) start(path string) {
	d.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != path {
			http.NotFound(w, r)
			return
		}
		d.fetches.Add(1)
		(*d.handler.Load())(w, r)
	}))
}

// Handle has h answer from now on.
func (d *document) Handle(h http.HandlerFunc) { d.handler.Store(&h) }

// Answer gives this status and body from now on.
func (d *document) Answer(status int, body string) {
	d.Handle(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = w.Write([]byte(body))
	})
}

// Hang leaves requests unanswered from now on.
func (d *document) Hang() {
	d.Handle(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
}

// Fetches counts the requests so far.
func (d *document) Fetches() int { return int(d.fetches.Load()) }

// Close stops the server.
func (d *document) Close() {
	d.server.Listener.Close()
	d.server.CloseClientConnections()
	d.server.Close()
}

// List serves an operator's address list.
type List struct {
	document
	URL string
}

// NewList serves a list of these ranges.
func NewList(prefixes ...string) *List {
	l := &List{}
	l.Set(prefixes...)
	l.start("/bots.json")
	l.URL = l.server.URL + "/bots.json"
	return l
}

// Set serves these ranges from now on.
func (l *List) Set(prefixes ...string) { l.Answer(http.StatusOK, ListJSON(prefixes...)) }

// ListJSON returns ranges in the form that operators publish.
func ListJSON(prefixes ...string) string {
	entries := []map[string]string{}
	for _, prefix := range prefixes {
		key := "ipv4Prefix"
		if strings.Contains(prefix, ":") {
			key = "ipv6Prefix"
		}
		entries = append(entries, map[string]string{key: prefix})
	}
	text, _ := json.Marshal(entries) // strings cannot fail
	return `{"creationTime": "2025-01-01T00:00:00.000000", "prefixes": ` + string(text) + "}"
}
