package policy

import (
	"net/http"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
)

func admitTTL(e *page.Entry, s *config.Settings, x *Exchange) page.Reason {
	c := &s.Bypass.Cache
	if reason := credentials(x.Request); reason != "" {
		return reason
	}
	if reason := refusesAnywhere(x.Header); reason != "" {
		return reason
	}
	if !slices.Contains(c.StatusCodes, x.Status) {
		return page.ReasonStatus
	}
	// The time that an answer has spent in other caches counts against it.
	age, readable := ageField(x.Header)
	if !readable || age >= c.TTL {
		return page.ReasonNoFreshness
	}
	e.Header = x.Header.Without("Date")
	expire(e, x.Received.Add(-age), c.TTL, c.Expired)
	return ""
}

// credentials gives the reason if a request says who sends it.
func credentials(request page.Header) page.Reason {
	switch {
	case request.Has("Authorization"):
		return page.ReasonAuthorization
	case request.Get("Cookie") != "":
		return page.ReasonCookie
	}
	return ""
}

// Anonymous reports whether a request carries neither cookies nor Authorization.
func Anonymous(request page.Header) bool { return credentials(request) == "" }

// firstHold is how long a page stands after its first degraded render.
const firstHold = 5 * time.Second

// Hold returns how long to leave a page alone after so many degraded renders in
// a row: 5 s, doubling up to the TTL.
func Hold(strikes int, ttl time.Duration) time.Duration {
	return min(firstHold<<min(max(strikes, 1)-1, 24), ttl)
}

// AdmitSnapshot returns the entry for one form of a snapshot, sealed, and the
// reason if it may not be stored. request holds the caller's fields that the
// render passed on.
func AdmitSnapshot(s *config.Settings, key page.Key, url string, request page.Header, snap *page.Snapshot, markdown bool, now time.Time) (*page.Entry, []byte, page.Reason) {
	c := &s.Render.Cache
	e := &page.Entry{Key: key, URL: url, Kind: page.KindRender, Markdown: markdown, Status: snap.Status, Tags: snap.Tags, Report: snap.Report}
	// The origin's validators describe the shell, which outlives what is drawn in it.
	e.Header = addVary(Shareable(snap.Header).Without("Date", "Last-Modified", "Vary"), "Accept")
	body := snap.Body
	if markdown && snap.Markdown != nil {
		body, e.Header = snap.Markdown, e.Header.With("Content-Type", "text/markdown; charset=utf-8")
	}
	if !page.HasBody(e.Status) {
		body = nil
	}
	for _, name := range s.Headers.SafeRequest {
		e.Vary = addSelector(e.Vary, request, name)
	}
	if snap.Report.Degraded == "" {
		expire(e, now, c.TTL, c.Expired)
	} else {
		// Never served while it is refreshed, and kept long enough to count strikes.
		hold := Hold(snap.Report.Strikes, c.TTL)
		expire(e, now, hold, config.Expired{})
		e.Keep = e.Expires.Add(max(hold, time.Hour))
	}
	Seal(e, body)
	switch {
	case c.TTL <= 0:
		return e, body, page.ReasonDisabled
	case !slices.Contains(c.StatusCodes, e.Status):
		return e, body, page.ReasonStatus
	}
	return e, body, credentials(request)
}

// Withdraws reports whether an answer that is not stored means that the stored
// copy must go: the page is gone, has moved, or is no longer for everyone.
func Withdraws(status int, why page.Reason) bool {
	switch status {
	case http.StatusNotFound, http.StatusGone:
		return true
	case http.StatusOK, http.StatusUnauthorized, http.StatusForbidden, http.StatusUnavailableForLegalReasons,
		http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return OfAnswer(why)
	}
	return false
}

// OfAnswer reports whether a reason not to store lies with the answer, and so
// would hold for other visitors too.
func OfAnswer(why page.Reason) bool {
	switch why {
	case page.ReasonStatus, page.ReasonNoStore, page.ReasonPrivate, page.ReasonVary, page.ReasonSetCookie, page.ReasonNoFreshness,
		page.ReasonNoOptIn, page.ReasonEmpty, page.ReasonTooLarge, page.ReasonStream, page.ReasonEncoding:
		return true
	}
	return false
}
