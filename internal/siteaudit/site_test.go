package siteaudit

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

// site serves bodies by path, with SITE standing for its own address. "-> URL" is a redirect.
type site struct {
	*httptest.Server
	*http.ServeMux
	mu    sync.Mutex
	asked []*http.Request
}

func newSite(t *testing.T, bodies map[string]string) *site {
	s := &site{ServeMux: http.NewServeMux()}
	s.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		body, found := bodies[r.URL.Path]
		body = strings.ReplaceAll(body, "SITE", s.URL)
		to, redirects := strings.CutPrefix(body, "-> ")
		switch {
		case !found:
			http.NotFound(w, r)
		case redirects:
			http.Redirect(w, r, to, http.StatusMovedPermanently)
		default:
			fmt.Fprint(w, body)
		}
	})
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		s.asked = append(s.asked, r)
		s.mu.Unlock()
		s.ServeHTTP(w, r)
	}))
	t.Cleanup(s.Close)
	return s
}

func (s *site) requests(path string) []*http.Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.asked), func(r *http.Request) bool { return path != "" && r.URL.Path != path })
}

// article is a healthy page, unless it has no title.
func article(title string, links ...string) string {
	text := "<!doctype html><title>" + title + "</title><h1>An article</h1><p>It has a few words of its own.</p>"
	for _, link := range links {
		text += fmt.Sprintf("<a href=%q>more</a>", link)
	}
	return text
}

// result is a report that outlasts its run.
type result struct {
	report.Head
	json, text string
	pages      map[string]report.Page // by path
	problems   []string               // "kind path", and then the change
}

func audited(ctx context.Context, o Options) (got result, err error) {
	o.MaxPages, o.Concurrency = cmp.Or(o.MaxPages, 100), cmp.Or(o.Concurrency, 1)
	err = Run(ctx, o, func(r *report.Report) error {
		got.Head, got.pages = r.Head, map[string]report.Page{}
		for p := range r.Pages() {
			got.pages[strings.TrimPrefix(p.URL, r.Site)] = p
		}
		for _, p := range slices.Concat(slices.Collect(r.Problems()), slices.Collect(r.Earlier(report.Fixed)), slices.Collect(r.Earlier(report.Unchecked))) {
			got.problems = append(got.problems, strings.TrimSpace(fmt.Sprint(p.Kind, " ", strings.TrimPrefix(p.URL, r.Site), " ", p.Change)))
		}
		var json, text bytes.Buffer
		err := cmp.Or(r.WriteJSON(&json), r.WriteText(&text, false))
		got.json, got.text = json.String(), text.String()
		return err
	})
	slices.Sort(got.problems)
	return got, err
}

func (r result) leftOut() map[string]int {
	counts := map[string]int{}
	for _, left := range r.LeftOut {
		counts[left.Reason] = left.URLs
	}
	return counts
}

func writeFile(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	testkit.Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}
