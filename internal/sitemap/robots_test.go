package sitemap

import (
	"context"
	"io"
	"slices"
	"strings"
	"testing"
	"time"
)

func robotsOf(t *testing.T, text string) Robots {
	get := Getter(func(context.Context, string) (int, string, io.ReadCloser, error) {
		return 200, "", io.NopCloser(strings.NewReader(text)), nil
	})
	r, err := get.Robots(t.Context(), "https://example.com/robots.txt", "pagekiln")
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestRobotsRules(t *testing.T) {
	t.Parallel()
	const all = "User-agent: *\n"
	for _, c := range []struct{ name, text, allowed, forbidden string }{
		{"an empty rule", all + "Disallow:", "/ /a", ""},
		{"a prefix, with case", all + "Disallow: /shop", "/ /Shop /a/shop", "/shop /shops /shop/a?b"},
		{"the longest wins", all + "Allow: /a/b\nDisallow: /a\nDisallow: /a/b/c", "/a/b /a/b/d", "/a /a/b/c"},
		{"allow wins a tie", all + "Disallow: /a\nAllow: /a\nAllow: /b\nDisallow: /b", "/a /b", ""},
		{"stars", all + "Disallow: /*?sort=*&page", "/a?sort=up /a?page&sort=up", "/a/b?sort=up&page=2"},
		{"the end", all + "Disallow: /*.pdf$\nDisallow: /a$", "/x.pdf?v /ab", "/x.pdf /x.pdf.pdf /a"},
		{"only the home page", all + "Disallow: /\nAllow: /$", "/", "/a /?a"},
		{"escapes", all + "Disallow: /größe\nDisallow: /%62az\nDisallow: /a%2fb\nDisallow: /%2A", "/a/b /x", "/gr%c3%b6%C3%9Fe /baz /%62az /a%2Fb /*"},
		{"its own groups, merged", all + "Disallow: /\nuser-agent: PageKiln/2\ndisallow: /a\n\nUser-agent: b\nUser-agent: pagekiln\nDisallow: /b", "/ /c", "/a /b"},
		{"its own empty group", all + "Disallow: /\nUser-agent: pagekiln", "/", ""},
		{"another's group", "User-agent: pagekiln-other\nUser-agent: page\nDisallow: /", "/", ""},
		{"a rule before any group", "Disallow: /a\n" + all + "Disallow: /b", "/a", "/b"},
		{"other records within a group", all + "Sitemap: /s.xml\nCrawl-delay: 1\n\nUser-agent: b\nDisallow: /a", "/", "/a"},
		{"as Windows and old Macs save it", "\ufeffUSER-AGENT :\t* # all\r\nDisallow: /a # no\rDisallow:/b\r\n", "/", "/a /b"},
		{"a rule cut by the limit", all + "#" + strings.Repeat("x", maxRobots-len(all+"#\nDisallow: /")) + "\nDisallow: /a", "/b", ""},
	} {
		r := robotsOf(t, c.text)
		for path := range strings.FieldsSeq(c.allowed) {
			if !r.Allows(path) {
				t.Errorf("%s: %s is forbidden", c.name, path)
			}
		}
		for path := range strings.FieldsSeq(c.forbidden) {
			if r.Allows(path) {
				t.Errorf("%s: %s is allowed", c.name, path)
			}
		}
	}
}

func TestRobotsGivesSitemapsAndItsOwnDelay(t *testing.T) {
	t.Parallel()
	r := robotsOf(t, "User-agent: other\nCrawl-delay: 30\nDisallow:\nSitemap: /a.xml\nUser-agent: *\nCrawl-delay: NaN\nCrawl-delay: 1.5\nsitemap: https://cdn.example.com/b.xml")
	want := []string{"https://example.com/a.xml", "https://cdn.example.com/b.xml"}
	if r.Delay != 1500*time.Millisecond || !slices.Equal(r.Sitemaps, want) {
		t.Errorf("got %+v", r)
	}
}
