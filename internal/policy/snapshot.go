package policy

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

// firstBackoff is how long a page is not rendered again after its first degraded render.
const firstBackoff = 5 * time.Second

// Backoff returns how long not to render a page again after so many degraded
// renders in a row: 5 s, doubling up to the TTL.
func Backoff(degradedRenders int, ttl time.Duration) time.Duration {
	return min(firstBackoff<<min(max(degradedRenders, 1)-1, 24), ttl)
}

// AdmitSnapshot returns the entry for one form of a snapshot, its body, and the
// reason if it may not be stored. request holds the caller's fields that the
// render passed on.
func AdmitSnapshot(s *config.Settings, key page.Key, url string, request page.Header, snap *page.Snapshot, want Want, now time.Time) (*page.Entry, []byte, page.Reason) {
	c := &s.Render.Cache
	e := &page.Entry{Key: key, URL: url, Kind: page.KindRender, Markdown: want.Markdown, Status: snap.Status, Tags: snap.Tags, Report: snap.Report}
	// The origin's validators describe its HTML, which can stay the same while what
	// the scripts draw in it changes.
	e.Header = addVary(Shareable(snap.Header).Without("Date", "Last-Modified", "Vary"), "Accept")
	body := snap.Body
	if want.Markdown && snap.Markdown != nil {
		body, e.Header = snap.Markdown, e.Header.With("Content-Type", "text/markdown; charset=utf-8")
	}
	if !page.HasBody(e.Status) {
		body = nil
	}
	for _, name := range s.Headers.SafeRequest {
		e.Vary = addSelector(e.Vary, request, name)
	}
	// A site may refuse or redirect one spelling of a URL, and serve another.
	if e.Status != http.StatusOK && (want.Spelling != url || urlkey.HasOtherSpellings(url)) {
		e.Vary = slices.Insert(e.Vary, 0, page.Field{Name: spellingMark, Value: want.Spelling})
	}
	var refused page.Reason
	switch {
	case isFile(snap):
		refused = setFileExpiry(e, c, now)
	case snap.Report.Degraded == "":
		setExpiry(e, now, c.TTL, c.Expired)
	default:
		// A degraded snapshot is fresh only for its backoff, and is never served stale.
		// It is kept longer, because the next render reads Report.Strikes from it.
		backoff := Backoff(snap.Report.Strikes, c.TTL)
		setExpiry(e, now, backoff, config.Expired{})
		e.Keep = e.Expires.Add(max(backoff, time.Hour))
	}
	Seal(e, body)
	switch {
	case c.TTL <= 0:
		return e, body, page.ReasonDisabled
	case refused != "":
		return e, body, refused
	case e.Status/100 == 3 && e.Header.Has("Location") && urlkey.Same(url, urlkey.Join(url, e.Header.Get("Location")), &s.TrackingParams):
		return e, body, page.ReasonSpelling // stored under this key, it would redirect to itself
	case !slices.Contains(c.StatusCodes, e.Status):
		return e, body, page.ReasonStatus
	}
	return e, body, credentials(request)
}

// isFile reports whether a snapshot is the origin's own answer, passed through
// because it is not HTML: a script, an image, robots.txt.
func isFile(snap *page.Snapshot) bool {
	return snap.Status == http.StatusOK && !strings.Contains(snap.Header.Get("Content-Type"), "html")
}

// setFileExpiry keeps a file no longer than its origin allows. Unlike a render it is
// cheap to get again, so an expired one is served only after a failure.
func setFileExpiry(e *page.Entry, c *config.RenderCache, now time.Time) page.Reason {
	d := responseDirectives(e.Header)
	life, explicit := explicitLifetime(&d, e.Header, now)
	if d.noCache {
		life = 0
	} else if !explicit {
		life = fileLife
	}
	setExpiry(e, now, min(life, c.TTL), c.Expired)
	e.StaleWhileRefresh = 0
	if life == 0 {
		return cmp.Or(eitherForbidsStoring(e.Header), page.ReasonNoFreshness)
	}
	return eitherForbidsStoring(e.Header)
}

// fileLife is the lifetime of a file whose origin gives it none.
const fileLife = 5 * time.Minute

// SetVersion gives a snapshot validators that hold while its content does. The ETag is
// weak, since two renders that say the same may differ in their bytes.
func SetVersion(e *page.Entry, v page.Version) {
	e.ETag = "W/" + ownETag(v.Digest)
	if !v.Since.IsZero() {
		e.Header = e.Header.With("Last-Modified", v.Since.UTC().Format(http.TimeFormat))
	}
}
