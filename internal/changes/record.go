package changes

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/content"
	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	day = int64(24 * time.Hour / time.Second)
	// keepDays is how long a record in Redis outlasts its page's snapshot.
	keepDays = 30
	maxViews = 16
)

type pageID struct {
	host int
	url  uint64 // XXHash64 of the normalised URL
}

// record is what is remembered of one URL. The zero record is that of an unknown one.
type record struct {
	written   int64 // Unix nanoseconds; of two copies, the one written later holds
	expires   int64 // Unix seconds, in whole days so that it is seldom written
	published bool
	views     []view
}

// view is a page as one dimension and one variant see it. The one that changed last comes first.
type view struct {
	id             uint64
	state          state
	address        uint64 // a hash of the spelling that was last answered with 200
	html, markdown version
	// behind is set when another view has found a change. This view's next change is taken to be the same one.
	behind bool
}

type version struct {
	digest uint64
	since  int64 // Unix seconds
}

type state uint8

// The values are stored: add to the end only.
const (
	gone state = iota
	indexable
	noIndex
	states = iota
)

// change is what search engines should hear of a render.
type change uint8

const (
	unchanged change = iota
	firstSeen        // it may be new, or only new to the gateway
	changed          // or it is back, or may be indexed again
	went
)

// sighting is what one render shows.
type sighting struct {
	view                 uint64
	state                state
	address              uint64
	html, markdown       uint64 // digests; 0 for none
	at                   time.Time
	expires              int64
	published, wasStored bool
}

// sight reports false for a status that says nothing lasting about the page.
func sight(r Render) (sighting, bool) {
	snap := r.Snapshot
	s := sighting{
		view: xxhash.Sum64String(strconv.Itoa(r.Dim) + "\n" + r.Variant), address: xxhash.Sum64String(r.Address),
		at: r.Time, expires: (r.Time.Add(r.KeepFor).Unix()/day + 1 + keepDays) * day, published: r.Published, wasStored: r.WasStored,
	}
	switch snap.Status {
	case http.StatusNotFound, http.StatusGone, http.StatusMovedPermanently, http.StatusPermanentRedirect:
		return s, true
	case http.StatusOK:
		s.state, s.html = indexable, content.Digest(snap.Header, snap.Body)
		if snap.Report.NoIndex {
			s.state = noIndex
		}
		if snap.Markdown != nil {
			s.markdown = content.MarkdownDigest(snap.Header, snap.Markdown)
		}
		return s, true
	}
	return s, false
}

// with returns the record after a sighting. It leaves r as it is.
func (r record) with(s sighting) (record, change) {
	at := slices.IndexFunc(r.views, func(v view) bool { return v.id == s.view })
	var before view
	if at >= 0 {
		before = r.views[at]
	}
	if s.state == gone && before.address != s.address { // never seen, or a site that refuses one spelling and serves another
		return r, unchanged
	}
	after := view{id: s.view, state: s.state, address: s.address, html: before.html.next(s.html, s.at), markdown: before.markdown}
	if s.markdown != 0 || s.state == gone {
		after.markdown = before.markdown.next(s.markdown, s.at)
	}
	published := r.published || s.published
	if after == before && published == r.published && s.expires <= r.expires {
		return r, unchanged
	}

	what := unchanged
	switch {
	case !r.published && s.published && s.state == indexable && (len(r.views) > 0 || !s.wasStored):
		what = firstSeen
	case !r.published || at < 0 || before.behind || before.state == after.state && before.html == after.html:
	case after.state == indexable:
		what = changed
	case after.state == gone && before.state == indexable:
		what = went
	}
	next := record{written: max(s.at.UnixNano(), r.written+1), expires: max(s.expires, r.expires), published: published, views: []view{after}}
	for _, other := range r.views {
		if other.id != s.view && len(next.views) < maxViews {
			other.behind = other.behind || what != unchanged
			next.views = append(next.views, other)
		}
	}
	return next, what
}

// next returns the version after a render with this digest. Two versions never
// share a second, or If-Modified-Since could not tell them apart.
func (v version) next(digest uint64, at time.Time) version {
	if digest == v.digest {
		return v
	}
	return version{digest, max(at.Unix(), v.since+1)}
}

// versions returns those of the sighting that the record has just taken in.
func (r record) versions(s sighting) (both Versions) {
	at := slices.IndexFunc(r.views, func(v view) bool { return v.id == s.view })
	if s.state == gone {
		return both
	}
	both.HTML = r.views[at].html.public(s.at)
	if s.markdown != 0 {
		both.Markdown = r.views[at].markdown.public(s.at)
	}
	return both
}

// public leaves out the date of a page that changes so often that it has run ahead of the clock.
func (v version) public(now time.Time) page.Version {
	if v.since > now.Unix()+1 {
		return page.Version{Digest: v.digest}
	}
	return page.Version{Digest: v.digest, Since: time.Unix(v.since, 0)}
}

func (r record) isNoIndex() bool { return len(r.views) > 0 && r.views[0].state == noIndex }

func (r record) equal(o record) bool { return r.written == o.written }

func newer(a, b record) record {
	if b.written > a.written {
		return b
	}
	return a
}
