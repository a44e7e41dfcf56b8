package admin

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history"
)

// Coverage compares a host's sitemaps with what crawlers have fetched.
type Coverage struct {
	history.Coverage
	// Mismatch explains the lists where sitemaps and crawlers spell the site's address differently.
	Mismatch string `json:"mismatch,omitempty"`
}

func (a *API) coverage(ctx context.Context, q *query) (Coverage, error) {
	limit := q.limit()
	f, err := a.historyQuestion(q)
	if err != nil {
		return Coverage{}, err
	}
	h, err := a.host(Scope{HostID: f.HostID})
	if err != nil {
		return Coverage{}, err
	}
	c, err := a.History.Coverage(ctx, withoutImpostors(f), limit)
	problems := []string{}
	for _, problem := range c.Problems {
		problems = append(problems, a.Telemetry.Hide(problem))
	}
	c.Sitemaps, c.Problems, c.Gaps = orEmpty(c.Sitemaps), problems, a.shownGaps(c.Gaps)
	c.NeverFetched, c.Unlisted = orEmpty(c.NeverFetched), orEmpty(c.Unlisted)
	return Coverage{c, explainMismatch(h, c)}, err
}

// explainMismatch returns "" unless pages seem to be on both lists, under two schemes or names.
func explainMismatch(h *config.Host, c history.Coverage) string {
	listed, visited, found := findMismatch(c)
	if !found {
		return ""
	}
	text := fmt.Sprintf("The sitemaps list pages at %s, but crawlers asked for them at %s, which makes them other pages.", listed, visited)
	switch {
	case strings.TrimPrefix(listed, "https") == strings.TrimPrefix(visited, "http"):
		text += " If a proxy in front ends TLS, list it in client_ip.trusted_proxies and have it send X-Forwarded-Proto." +
			" If the site has no TLS, its sitemaps should say http."
	case strings.TrimPrefix(listed, "http") == strings.TrimPrefix(visited, "https"):
		text += " The sitemaps should say https."
	case h.AnyHost && strings.HasSuffix(listed, "://"+h.Domains[0]):
		text += " The gateway does not know the site's name, and asked for the sitemaps under the origin's: give it --domain."
	default:
		text += " Redirect the one to the other, or correct the sitemaps."
	}
	return text
}

// findMismatch looks for a path that is on both lists. As the lists are cut short, it is
// also enough that no listed page was fetched, and that the most crawled one is at another site.
func findMismatch(c history.Coverage) (listed, visited string, found bool) {
	if len(c.NeverFetched) == 0 || len(c.Unlisted) == 0 {
		return "", "", false
	}
	listedAt := map[string]string{}
	var sites []string
	for _, url := range c.NeverFetched {
		site, path := splitSite(url)
		listedAt[path], sites = site, append(sites, site)
	}
	for _, page := range c.Unlisted {
		if site, path := splitSite(page.URL); listedAt[path] != "" {
			return listedAt[path], site, true
		}
	}
	visited, _ = splitSite(c.Unlisted[0].URL)
	return sites[0], visited, c.NeverFetchedTotal == c.Listed && !slices.Contains(sites, visited)
}

// splitSite cuts a normalised URL before its path.
func splitSite(url string) (site, path string) {
	scheme, rest, _ := strings.Cut(url, "://")
	authority, path, _ := strings.Cut(rest, "/")
	return scheme + "://" + authority, "/" + path
}
