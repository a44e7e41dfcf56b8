package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/urlkey"
)

// Host is one site.
type Host struct {
	ID           int      `key:"id" is:"required" min:"1" max:"2147483647" help:"Names the host in keys, folders and the admin API. Changing it empties the host's cache."`
	Domains      []string `key:"domain" is:"required" check:"domain" help:"One name or a list. At the service door a name without a port allows ports 80 and 443."`
	Enabled      bool     `key:"enabled" def:"true" help:"A disabled host is checked but not served."`
	RenderKey    string   `key:"render_key" is:"secret" check:"header_value" help:"Opens the service door for this host."`
	UnescapeURL  Unescape `key:"unescape_url" def:"auto" enum:"auto,always,never" help:"Whether the service door's /URL form is unescaped once, as it must be behind nginx's rewrite. auto: if X-Prerender-Int-Type starts with Nginx."`
	Servers      Servers  `key:"origin" check:"server" help:"The server behind the gateway, as a URL or unix:/path, or a list of servers that share the requests. Opens the proxy door."`
	OriginCAFile string   `key:"origin_ca_file" help:"PEM certificates to trust for an https origin. SIGHUP reads them again."`
	Sitemaps     []string `key:"sitemaps" check:"sitemap" help:"Sitemaps, as URLs or paths, whose pages are kept rendered."`
	Deploy       Deploy   `key:"deploy" help:"How to notice a new release of the site, which empties its cache."`
	IndexNow     IndexNow `key:"indexnow" help:"Tells search engines which pages have changed."`
	LLMsText     bool     `key:"llms_txt" help:"Serve an /llms.txt that lists the rendered pages, where the site has none."`
	ClientIP     ClientIP `key:"client_ip" is:"inherited" help:"Overrides the global client_ip."`

	ForwardExpect     bool `key:"forward_expect" def:"true" help:"The origin answers Expect: 100-continue, and so can refuse an upload before it is sent. false: the gateway answers at once."`
	IgnoreClientAbort bool `key:"ignore_client_abort" help:"Keeps waiting for the origin's answer after the visitor has hung up."`

	Settings
	Audience

	Rules []*Rule `key:"url_rules" help:"What to do for which URLs. The most specific rule wins."`

	// Origin is the origin's own name and scheme: those of its first server that
	// has a URL, or else http://localhost. It is nil for a host without an origin.
	Origin *url.URL
	// ServerList is Servers, joined by ServerSeparator.
	ServerList string

	// Only serve --origin sets these. With AnyHost, every Host header is accepted.
	// With UseOriginName, the origin's own name takes the place of the visitor's
	// Host: at the origin, in the page and in the key.
	AnyHost, UseOriginName bool

	fallback *Rule // for URLs that no rule matches
	routes   routes
}

// Unescape says when the service door's /URL form is unescaped.
type Unescape string

// The values that do not leave it to the request.
const (
	UnescapeAlways Unescape = "always"
	UnescapeNever  Unescape = "never"
)

// Deploy says how a new release of a site is noticed.
type Deploy struct {
	VersionHeader string        `key:"version_header" check:"header_name" help:"A response header whose value changes with each release."`
	VersionPath   string        `key:"version_path" check:"path" help:"A path whose body changes with each release."`
	Interval      time.Duration `key:"interval" def:"10s" min:"10ms" help:"Time between requests for version_path."`
}

// domain is one entry of a host's domain list.
type domain struct {
	host *Host
	port int // 0: 80 and 443
}

// maxHostName leaves room for the longest DNS name.
const maxHostName = 256

// HostByID returns the enabled host with this id, or nil.
func (c *Config) HostByID(id int) *Host { return c.byID[id] }

// ProxyHost returns the host with an origin that a Host header names, or nil.
// The port matters only where it tells two hosts apart.
func (c *Config) ProxyHost(hostHeader []byte) *Host {
	if c.anyHost != nil {
		return c.anyHost
	}
	domains, port := c.domainsOf(hostHeader)
	var best *Host
	for _, d := range domains {
		switch {
		case d.host.Origin == nil:
		case d.port == port:
			return d.host
		case best == nil || d.port == 0:
			best = d.host
		}
	}
	return best
}

// ServiceHost returns the host that owns URLs of this scheme and authority, or nil.
func (c *Config) ServiceHost(scheme, authority []byte) *Host {
	domains, port := c.domainsOf(authority)
	if port == 0 {
		port = urlkey.DefaultPort(scheme)
	}
	var best *Host
	for _, d := range domains {
		if d.port == port {
			return d.host
		}
		if d.port == 0 && (port == 80 || port == 443) {
			best = d.host
		}
	}
	return best
}

func (c *Config) domainsOf(authority []byte) (domains []domain, port int) {
	var buf [maxHostName]byte
	name, port, err := urlkey.AppendHost(buf[:0], authority)
	if err != nil {
		return nil, 0
	}
	return c.byDomain[string(name)], port
}

// HostOf returns the host that either door would serve the URL from.
func (c *Config) HostOf(rawURL string) (*Host, error) {
	u, err := urlkey.Split([]byte(rawURL))
	if err != nil {
		return nil, err
	}
	if _, _, err := urlkey.AppendHost(nil, u.Authority); err != nil {
		return nil, err
	}
	if h := cmp.Or(c.ServiceHost(u.Scheme, u.Authority), c.ProxyHost(u.Authority)); h != nil {
		return h, nil
	}
	return nil, fmt.Errorf("no enabled host has the domain %q", u.Authority)
}

// ErrForeignURL is returned for a URL that is not the host's own.
var ErrForeignURL = errors.New("not a URL of this host")

// Resolve returns the normalised URL under which rawURL is stored, and its rule.
func (h *Host) Resolve(rawURL string) (keyURL string, rule *Rule, err error) {
	u, err := urlkey.Split([]byte(rawURL))
	if err != nil {
		return "", nil, err
	}
	owned := h.AnyHost || h.owns(u)
	if h.UseOriginName {
		owned = owned || string(u.Authority) == h.Origin.Host
		u.Authority = []byte(h.Origin.Host)
	}
	key, pathAt, err := urlkey.AppendBase(nil, u)
	if err != nil {
		return "", nil, err
	}
	if !owned {
		return "", nil, fmt.Errorf("%w (%s)", ErrForeignURL, strings.Join(h.Domains, ", "))
	}
	rule = h.Rule(key[pathAt:], u.Query)
	key, _ = urlkey.AppendQuery(key, u.Query, &rule.TrackingParams)
	return string(key), rule, nil
}

// BypassURL returns the URL under which the origin's own answer is stored, given
// what Resolve returned for rawURL. In http mode the query is keyed as sent.
func (h *Host) BypassURL(rawURL, keyURL string, rule *Rule) string {
	u, err := urlkey.Split([]byte(rawURL))
	if err != nil || !u.HasQuery || rule.Bypass.Cache.Mode != ModeHTTP {
		return keyURL
	}
	base, _, _ := strings.Cut(keyURL, "?")
	return base + "?" + string(u.Query)
}

// DimensionIDs returns the ids of those of the host's dimensions that are chosen, or of all if none is.
func (h *Host) DimensionIDs(chosen []int) (ids []int) {
	for _, d := range h.Dimensions {
		if len(chosen) == 0 || slices.Contains(chosen, d.ID) {
			ids = append(ids, d.ID)
		}
	}
	return ids
}

// UsesMode reports whether the host, or any of its rules, has the bypass cache in this mode.
func (h *Host) UsesMode(mode Mode) bool {
	return h.Bypass.Cache.Mode == mode || slices.ContainsFunc(h.Rules, func(r *Rule) bool { return r.Bypass.Cache.Mode == mode })
}

// owns reports whether either door would take u for this host.
func (h *Host) owns(u urlkey.URL) bool {
	name, port, _ := urlkey.AppendHost(nil, u.Authority)
	if port == 0 {
		port = urlkey.DefaultPort(u.Scheme)
	}
	for _, d := range h.Domains {
		own, ownPort, _ := urlkey.AppendHost(nil, []byte(d))
		portFits := h.Origin != nil || ownPort == port || ownPort == 0 && (port == 80 || port == 443)
		if portFits && string(own) == string(name) {
			return true
		}
	}
	return false
}
