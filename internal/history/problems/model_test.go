package problems

import (
	"flag"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

// wholeSite is an audit.Site that keeps all facts whole, and leaves nothing out.
type wholeSite struct {
	host    *config.Host
	pages   map[string]audit.Facts
	own     map[string][]audit.Problem
	sitemap []string
}

func (s *wholeSite) Normalise(url string) string { return normalise(s.host, url) }
func (s *wholeSite) InSitemap(url string) bool   { return slices.Contains(s.sitemap, s.Normalise(url)) }

func (s *wholeSite) Page(url string) (audit.Facts, bool) {
	facts, isKnown := s.pages[s.Normalise(url)]
	return facts, isKnown
}

func (s *wholeSite) WithTitle(title string) iter.Seq[audit.Facts] {
	return slices.Values(slices.DeleteFunc(slices.Collect(maps.Values(s.pages)), func(f audit.Facts) bool { return f.Title != title }))
}

func (s *wholeSite) problems() (all []string) {
	for url, facts := range s.pages {
		for _, p := range slices.Concat(s.own[url], audit.CheckAgainst(facts, s)) {
			all = append(all, fmt.Sprintln(url, p.Kind, p.Cause))
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(all)))
}

func randomPage(random *rand.Rand, path func() string) *page.Snapshot {
	title := []string{"Kettles", "Pots", "Pans"}[random.IntN(3)]
	german := html(title, "", path())
	german.Header = append(german.Header, page.Field{Name: "Content-Language", Value: []string{"de", "en"}[random.IntN(2)]})
	notFound := html("Page not found", "")
	notFound.Body = []byte("<title>Page not found</title><h1>Page not found</h1>")
	choices := []*page.Snapshot{
		status(404), status(403), notFound, redirect(path()), redirect(path()), german, german, html(title, "", path(), path()), html(title, noIndex, path()),
		html(title, `<link rel="canonical" href="`+path()+`">`, path()), html(title, `<link rel="canonical" href="/">`),
	}
	return choices[random.IntN(len(choices))]
}

// The Book keeps little of a page, and judges again only what a change can affect. This holds it to judging everything anew.
func TestTheBookAgreesWithJudgingEveryPageAnew(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := startNode(t, oneHost)
		random := rand.New(rand.NewPCG(1, 2))
		path := func() string { return []string{"/", "/a", "/b", "/c", "/d"}[random.IntN(twinsShown)] }
		whole := &wholeSite{host: n.config.Load().HostByID(1), pages: map[string]audit.Facts{}, own: map[string][]audit.Problem{}}
		seen := map[audit.Kind]bool{}
		for step := 0; step < *modelSteps && !t.Failed(); step++ {
			at, snapshot := path(), randomPage(random, path)
			if step%10 == 0 {
				whole.sitemap = []string{base + path(), base + path()}
				testkit.Must(t, n.SetSitemap(t.Context(), 1, slices.Values(whole.sitemap)))
			}
			n.render(at, snapshot)
			whole.pages[base+at], whole.own[base+at] = audit.Check(rendered(desktop, at, snapshot))

			testkit.Must(t, n.Settle(t.Context()))
			var got []string
			testkit.Must(t, n.peek(t.Context(), func(f *file) {
				for row := range f.SQL("SELECT url, kind, cause FROM problems JOIN groups g ON g.id = group_id").Rows {
					got, seen[audit.Kind(row.ColumnText(1))] = append(got, fmt.Sprintln(row.ColumnText(0), row.ColumnText(1), row.ColumnText(2))), true
				}
			}))
			same(t, fmt.Sprint("after step ", step), slices.Sorted(slices.Values(got)), whole.problems())
		}
		for _, kind := range []audit.Kind{audit.BrokenLink, audit.DuplicateTitle, audit.RedirectLoop, audit.BadCanonical, audit.NoIndexInSitemap, audit.RedirectInSitemap} {
			same(t, "the steps raised "+string(kind), seen[kind], true)
		}
	})
}

var modelSteps = flag.Int("model-steps", 80, "how many random renders the Book is held to its model for")
