package fill

import (
	"net/http"
	"strings"

	"github.com/pagekiln/pagekiln/internal/changes"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/render"
)

// noteVersions tells the tracker of a snapshot, and returns the versions that its entries are to
// carry. There are none for a file, and for a page that is degraded or is one visitor's own.
func (c *cache) noteVersions(r *Request, snap *page.Snapshot) changes.Versions {
	settings := &r.Rule.Render
	isFile := snap.Status == http.StatusOK && snap.Report.Ended == render.EndedNotHTML // HTML too, if it is a download
	if c.changes == nil || snap.Report.Degraded != "" || isFile || !r.isPublic() {
		return changes.Versions{}
	}
	seen := changes.Render{
		Rendered: r.rendered(), Variant: policy.Signature(selectors(r.Rule.Headers.SafeRequest), r.Passed),
		Published: r.Published, WasStored: r.Host.IndexNow.Key != "" && c.holdsPage(r), KeepFor: settings.Cache.TTL + settings.Cache.Expired.StaleTTL,
	}
	seen.Snapshot = snap
	versions := c.changes.Note(c.context(r), seen)
	if !settings.StableValidators {
		return changes.Versions{}
	}
	return versions
}

// holdsPage reports whether a good snapshot of status 200 is stored for r.
func (c *cache) holdsPage(r *Request) bool {
	v := Choose(c.lookup(r), r.Want, r.selecting)
	return v != nil && v.Status == http.StatusOK && isGood(&v.Entry)
}

func selectors(names []string) (h page.Header) {
	for _, name := range names {
		h = append(h, page.Field{Name: strings.ToLower(name)})
	}
	return h
}

func setVersion(e *page.Entry, versions changes.Versions) {
	v := versions.HTML
	if e.Markdown {
		v = versions.Markdown
	}
	if v.Digest != 0 {
		policy.SetVersion(e, v)
	}
}
