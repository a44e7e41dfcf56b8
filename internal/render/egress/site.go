package egress

import (
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/publicsuffix"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

// Site says where the requests of one render may go, and what they carry.
type Site struct {
	Client   *Client
	Config   *config.Config
	Host     *config.Host
	Rules    *config.Render
	Tracking urlkey.Dropper
	URL      *url.URL    // of the page, as the public knows it; from ParseURL
	Header   page.Header // the caller's fields, for the site alone
	// SkipFiles leaves the page's body unread if it is not HTML.
	SkipFiles bool
}

func address(u *url.URL) string {
	port := u.Port()
	if port == "" {
		port = "80"
		if u.Scheme == "https" {
			port = "443"
		}
	}
	return net.JoinHostPort(strings.ToLower(u.Hostname()), port)
}

// IsPage reports whether an address is the page's own, in any spelling.
func (s *Site) IsPage(address string) bool { return urlkey.Same(address, asWritten(s.URL), s.Tracking) }

// owns reports whether u belongs to the site itself.
func (s *Site) owns(u *url.URL) bool {
	return strings.EqualFold(u.Host, s.URL.Host) ||
		slices.ContainsFunc(s.Host.Servers.URLs(), func(server *url.URL) bool { return address(u) == address(server) }) ||
		s.Config.ServiceHost([]byte(u.Scheme), []byte(u.Host)) == s.Host
}

// dependsOn reports whether u is the site's or a sibling's, such as its api. subdomain.
func (s *Site) dependsOn(u *url.URL) bool {
	if s.owns(u) {
		return true
	}
	if _, err := netip.ParseAddr(u.Hostname()); err == nil {
		return false
	}
	theirs, err := publicsuffix.EffectiveTLDPlusOne(u.Hostname())
	ours, _ := publicsuffix.EffectiveTLDPlusOne(s.URL.Hostname())
	return err == nil && theirs == ours
}

// RoundTrip sends a request for a public URL to where it belongs.
func (s *Site) RoundTrip(req *http.Request) (*http.Response, error) {
	out := req.Clone(req.Context())
	out.URL = forWire(req.URL)
	if !s.owns(req.URL) {
		to := address(req.URL)
		if !slices.ContainsFunc(s.Rules.AllowedPrivateHosts, func(a string) bool { return strings.EqualFold(a, to) }) {
			return s.Client.guarded.RoundTrip(out)
		}
		transport, _ := s.Client.trustedTransport("")
		return transport.RoundTrip(out)
	}
	for _, f := range s.Header {
		if req.Header.Get(f.Name) == "" {
			out.Header.Add(f.Name, f.Value)
		}
	}
	// Set here, beyond the browser, these cause no CORS preflight and no script can read them.
	out.Header.Set("X-Edge-Render", s.Client.token)
	out.Header.Set("X-Prerender", "1")
	if s.Host.Origin != nil {
		out.Host = req.URL.Host
		out.Header.Set("X-Forwarded-Proto", req.URL.Scheme)
		out.Header.Set("X-Forwarded-Host", req.URL.Host)
		return s.Client.origins.RoundTrip(origin.EndpointOf(s.Host), out)
	}
	transport, err := s.Client.trustedTransport(s.Host.OriginCAFile)
	if err != nil {
		return nil, err
	}
	return transport.RoundTrip(out)
}
