package admin

import (
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history"
)

func TestCoverageExplainsAnotherSchemeOrName(t *testing.T) {
	for _, c := range []struct {
		neverFetched, unlisted string
		listed                 int
		anyHost                bool
		want                   string
	}{
		{"https://a.test/x", "http://a.test/x", 5, false, "at https://a.test, but crawlers asked for them at http://a.test, which makes them other pages. If a proxy"},
		{"https://a.test/x", "http://a.test/y", 1, false, "X-Forwarded-Proto"},
		{"http://a.test/x", "https://a.test/x", 1, true, "should say https"},
		{"http://127.0.0.1:3000/x", "https://a.test/x", 1, true, "give it --domain"},
		{"https://a.test/x", "https://www.a.test/x", 5, true, "Redirect the one to the other"},
		{"https://a.test/x", "https://www.a.test/y", 5, false, ""},
		{"https://a.test/x", "https://a.test/y", 1, false, ""},
	} {
		got := explainMismatch(&config.Host{AnyHost: c.anyHost, Domains: []string{"127.0.0.1:3000"}}, history.Coverage{
			Listed: c.listed, NeverFetched: []string{c.neverFetched}, NeverFetchedTotal: 1, Unlisted: []history.PageCount{{URL: c.unlisted}},
		})
		if !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
