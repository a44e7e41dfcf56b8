package audit

import (
	"net/netip"
	"regexp"
	"strings"

	"golang.org/x/net/publicsuffix"
)

// address is an absolute URL in pieces, as it was written but for the case of its host.
type address struct{ scheme, authority, path, query string }

func parseAddress(url string) (a address) {
	url, _, _ = strings.Cut(url, "#")
	url, a.query, _ = strings.Cut(url, "?")
	a.scheme, url, _ = strings.Cut(url, "://")
	a.authority, a.path, _ = strings.Cut(url, "/")
	a.authority, a.path = strings.ToLower(a.authority), "/"+a.path
	return a
}

// target returns the path and the query.
func (a address) target() string {
	if a.query == "" {
		return a.path
	}
	return a.path + "?" + a.query
}

func (a address) String() string { return a.scheme + "://" + a.authority + a.target() }

func (a address) hostAndPort() (host, port string) {
	host = a.authority
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		host, port = host[:colon], host[colon+1:]
	}
	return strings.Trim(host, "[]"), port
}

func (a address) host() string {
	host, _ := a.hostAndPort()
	return host
}

// domain returns the name that its owner registered, or the whole host if it has none.
func (a address) domain() string {
	host := a.host()
	_, notIP := netip.ParseAddr(host)
	domain, err := publicsuffix.EffectiveTLDPlusOne(host)
	if notIP == nil || err != nil {
		return host
	}
	return domain
}

var localName = regexp.MustCompile(`^[^.]*$|\.(localhost|local|internal|lan)$`)

// isLocal reports whether the host is one that no crawler can reach.
func (a address) isLocal() bool {
	ip, err := netip.ParseAddr(a.host())
	if err != nil {
		return localName.MatchString(a.host())
	}
	return !ip.IsGlobalUnicast() || ip.IsPrivate()
}

// isOfCDN reports whether Cloudflare answers the path, in front of the site, which does not know it.
func (a address) isOfCDN() bool { return strings.HasPrefix(a.path, "/cdn-cgi/") }

var (
	// languagePrefix matches a first folder such as /de or /pt-BR.
	languagePrefix = regexp.MustCompile(`^/[a-z]{2}([-_][a-z]{2,4})?(/|$)`)
	indexFile      = regexp.MustCompile(`/(index|default)(\.\w+)?$|^/(home|start|welcome)/?$|\.html?$`)
)

// barePath returns the path less what may differ between addresses of one page:
// case, a language, the name of an index file, and a last slash. The home page's is "".
func (a address) barePath() string {
	path := languagePrefix.ReplaceAllString(strings.ToLower(a.path), "/")
	return strings.TrimRight(indexFile.ReplaceAllString(path, ""), "/")
}
