package audit

import (
	"iter"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/page"
)

const shop = "https://shop.example"

var (
	htmlHeader = page.Header{{Name: "Content-Type", Value: "text/html; charset=utf-8"}}
	longText   = "<p>" + strings.Repeat("Thrown by hand and fired twice. ", 30) + "</p>"
)

// render is a page.Rendered that a test builds step by step.
type render struct{ page.Rendered }

// answer takes a path of the shop, or a whole URL.
func answer(url string, status int, body string) render {
	if strings.HasPrefix(url, "/") {
		url = shop + url
	}
	return render{page.Rendered{URL: normalise(url), Address: url, Snapshot: &page.Snapshot{Status: status, Header: htmlHeader, Body: []byte(body)}}}
}

func titled(url, title, markup string) render {
	return answer(url, 200, "<title>"+title+"</title>"+markup)
}

// healthy has a title of its own and enough text, beside the markup.
func healthy(url, markup string) render { return titled(url, "About "+url, markup+longText) }

func mug(markup string) render { return healthy("/mugs/blue-mug", markup) }

func redirect(url, to string) render { return answer(url, 301, "").header("Location", to) }

func (r render) header(name, value string) render {
	r.Snapshot.Header = r.Snapshot.Header.With(name, value)
	return r
}

func (r render) logs(lines ...string) render {
	r.Snapshot.Report.Console = lines
	return r
}

func (r render) fails(lines ...string) render {
	r.Snapshot.Report.Failed = lines
	return r
}

func (r render) degraded(why string) render {
	r.Snapshot.Report.Degraded = why
	return r
}

func canonical(url string) string { return `<link rel="canonical" href="` + url + `">` }

func jsonLD(text string) string { return `<script type="application/ld+json">` + text + `</script>` }

const noIndex = `<meta name="robots" content="noindex">`

// normalise sorts parameters and drops utm_source, as a host's settings would.
func normalise(url string) string {
	a := parseAddress(url)
	pairs := slices.DeleteFunc(strings.Split(a.query, "&"), func(pair string) bool { return strings.HasPrefix(pair, "utm_source=") })
	slices.Sort(pairs)
	a.query = strings.Join(pairs, "&")
	return a.String()
}

// fakeSite notes which pages it is asked for.
type fakeSite struct {
	host    string
	pages   map[string]Facts
	sitemap []string
	asked   []string
}

func (s *fakeSite) Page(url string) (Facts, bool) {
	s.asked = append(s.asked, s.Normalise(url))
	f, known := s.pages[s.Normalise(url)]
	f.Links, f.Alternates, f.StructuredData = nil, nil, nil
	return f, known
}

func (s *fakeSite) WithTitle(title string) iter.Seq[Facts] {
	return func(yield func(Facts) bool) {
		for _, url := range slices.Sorted(maps.Keys(s.pages)) {
			f := s.pages[url]
			f.Links, f.Alternates, f.StructuredData = nil, nil, nil
			if f.Title == title && !yield(f) {
				return
			}
		}
	}
}

func (s *fakeSite) InSitemap(url string) bool {
	return slices.Contains(s.sitemap, strings.TrimPrefix(s.Normalise(url), shop))
}

func (s *fakeSite) Normalise(url string) string {
	if parseAddress(url).host() != s.host {
		return ""
	}
	return normalise(url)
}

// scene is a site, and the groups of problems that its pages must have, as "kind: cause".
type scene struct {
	pages   []render
	sitemap []string // paths
	want    []string
}

func clean(pages ...render) scene { return scene{pages: pages} }

func raises(want string, pages ...render) scene { return scene{pages: pages, want: []string{want}} }

func (s scene) listing(paths ...string) scene {
	s.sitemap = paths
	return s
}

// problems judges every page, and holds DependsOn to what CheckAgainst looks at.
func (s scene) problems(t *testing.T) (all []Problem) {
	site := &fakeSite{host: parseAddress(s.pages[0].URL).host(), pages: map[string]Facts{}, sitemap: s.sitemap}
	for _, r := range s.pages {
		f, own := Check(r.Rendered)
		all = append(all, own...)
		if f.Status != 0 {
			site.pages[f.URL] = f
		}
	}
	for _, f := range site.pages {
		dependencies := DependsOn(f, site)
		site.asked = nil
		all = append(all, CheckAgainst(f, site)...)
		for _, url := range site.asked {
			if url != f.URL && !slices.Contains(dependencies, url) {
				t.Errorf("%s depends on %s, but DependsOn gives %q", f.URL, url, dependencies)
			}
		}
	}
	return all
}

func play(t *testing.T, scenes map[string]scene) {
	t.Helper()
	t.Parallel()
	for name, s := range scenes {
		var got []string
		for _, p := range s.problems(t) {
			got = append(got, strings.TrimSuffix(string(p.Kind)+": "+p.Cause, ": "))
			if p.Detail == "" {
				t.Errorf("%s: %s has no detail", name, p.Kind)
			}
		}
		slices.Sort(got)
		if got = slices.Compact(got); !slices.Equal(got, s.want) {
			t.Errorf("%s:\ngot  %q\nwant %q", name, got, s.want)
		}
	}
}
