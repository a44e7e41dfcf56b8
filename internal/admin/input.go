package admin

import (
	"strconv"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/textfile"
)

// Scope names a host and some of its dimensions.
type Scope struct {
	HostID       int   `json:"host_id"`
	DimensionIDs []int `json:"dimension_ids,omitempty"`
}

// host checks the scope against the configuration.
func (a *API) host(s Scope) (*config.Host, error) {
	h := a.Config().HostByID(s.HostID)
	switch {
	case s.HostID == 0:
		return nil, badField("host_id", "is required")
	case h == nil:
		return nil, badField("host_id", "no enabled host has the id %d", s.HostID)
	}
	for _, id := range s.DimensionIDs {
		if h.DimensionByID(id) == nil {
			return nil, badField("dimension_ids", "host %d has no dimension %d; it has %v", h.ID, id, h.DimensionIDs(nil))
		}
	}
	return h, nil
}

// hostOf returns the host with this id or, if that is 0, the host of the url parameter.
func (a *API) hostOf(id int, url string) (*config.Host, error) {
	if id != 0 {
		return a.host(Scope{HostID: id})
	}
	h, err := a.Config().HostOf(url)
	if err != nil {
		return nil, badField("url", "%v", err)
	}
	return h, nil
}

func (a *API) checkCount(field string, n int) error {
	switch limit := a.Config().Limits.AdminURLs; {
	case n == 0:
		return badField(field, "at least one is required")
	case n > limit:
		return badField(field, "%d is more than limits.admin_urls (%d)", n, limit)
	}
	return nil
}

// resolve checks that a URL, given in the named field, is the host's own.
func (a *API) resolve(h *config.Host, field, rawURL string) (keyURL string, rule *config.Rule, err error) {
	switch limit := a.Config().Limits.URL; {
	case rawURL == "":
		return "", nil, badField(field, "is required")
	case int64(len(rawURL)) > limit:
		return "", nil, badField(field, "the URL is longer than limits.url (%d bytes)", limit)
	case textfile.Garbled(rawURL):
		return "", nil, badField(field, "the URL is not valid UTF-8")
	}
	if keyURL, rule, err = h.Resolve(rawURL); err != nil {
		return "", nil, badField(field, "%.200q: %v", rawURL, err)
	}
	return keyURL, rule, nil
}

// itemName names an item of a list in an error, as in urls[2].
func itemName(field string, i int) string { return field + "[" + strconv.Itoa(i) + "]" }
