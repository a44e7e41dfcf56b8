package policy

import (
	"slices"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
)

func admitTTL(e *page.Entry, s *config.Settings, x *Exchange) page.Reason {
	c := &s.Bypass.Cache
	if reason := credentials(x.Request); reason != "" {
		return reason
	}
	if reason := eitherForbidsStoring(x.Header); reason != "" {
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
	setExpiry(e, x.Received.Add(-age), c.TTL, c.Expired)
	return ""
}

// credentials gives the reason if a request says who sends it.
func credentials(request page.Header) page.Reason {
	switch {
	case request.Has("Authorization"):
		return page.ReasonAuthorization
	case hasCookie(request):
		return page.ReasonCookie
	}
	return ""
}

func hasCookie(request page.Header) bool {
	return slices.ContainsFunc(request, func(f page.Field) bool { return f.Is("Cookie") && f.Value != "" })
}

// Anonymous reports whether a request carries neither cookies nor Authorization.
func Anonymous(request page.Header) bool { return credentials(request) == "" }
