package fill

import (
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/policy"
)

// SiteHasFile reports whether the site has something of its own at a URL for which the
// gateway could make a file. While the origin fails, it has if a copy is stored.
func (f *Filler) SiteHasFile(r *Request) bool {
	status, isHTML := f.probe(r, r.URL)
	switch {
	case status == 0:
		return f.cache.find(r) != nil
	case status == http.StatusNotFound, status == http.StatusGone:
		return false
	case status == http.StatusOK && !isHTML, status == http.StatusUnauthorized:
		return true
	}
	// An app answers any path with its shell, and a server may redirect or refuse all names of one
	// ending. A name that no site has shows whether this is such an answer.
	base, _, _ := strings.Cut(r.URL, "?")
	other, _ := f.probe(r, base[:strings.LastIndexByte(base, '/')]+"/pagekiln-no-such-file"+path.Ext(base))
	return other != status
}

// probe returns the origin's status for a URL, or 0 if it fails.
func (f *Filler) probe(r *Request, url string) (status int, isHTML bool) {
	if f.upstream.breakers.of(r.Host).refuses(time.Now()) {
		return 0, false
	}
	req := ownRequest(r.Host, r.Rule, url)
	// A server in front sends such URLs to the gateway, but lets the renderer's requests through.
	req.Header = req.Header.With("X-Edge-Render", r.Config.NodeID)
	res, err := f.upstream.do(r.Host, &req)
	if err != nil {
		return 0, false
	}
	defer res.Close()
	if policy.IsFailure(res.Status) {
		return 0, false
	}
	return res.Status, strings.Contains(res.Header.Get("Content-Type"), "html")
}
