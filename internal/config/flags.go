package config

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/netguard"
	"github.com/pagekiln/pagekiln/internal/yamlfile"
)

// Flags are those of serve --origin, which stand in for a file with one proxied
// site. All but Origin may be empty.
type Flags struct {
	Origin     string // servers, separated by commas
	Listen     string
	Cache      string   // a Mode, or "off"
	Domains    []string // none: every Host is accepted
	HostHeader string   // whose name the site sees: "visitor", "origin" or "auto"

	// HTTPS turns on the TLS listener, ACME for Domains, and the redirect. The rest need it.
	HTTPS                                 bool
	HTTPSListen, ACMEEmail, ACMEDirectory string
}

// ForOrigin returns the configuration for these three flags.
func ForOrigin(originURL, listen, cacheMode string) (*Config, error) {
	return Flags{Origin: originURL, Listen: listen, Cache: cacheMode}.Config()
}

// flag returns a flag's value as a node, so that a fault in it names the flag.
func flag(name, text string) *yamlfile.Node {
	if text == "" {
		return &yamlfile.Node{File: name}
	}
	return &yamlfile.Node{Shape: yamlfile.Scalar, File: name, Text: text}
}

// server returns the section for the listeners.
func (f Flags) server() (*yamlfile.Node, error) {
	switch {
	case !f.HTTPS && f.HTTPSListen+f.ACMEEmail+f.ACMEDirectory != "":
		return nil, Problems{{File: "--https", Cause: "is needed for --https-listen, --acme-email and --acme-directory"}}
	case !f.HTTPS:
		return yamlfile.MapOf("listen", flag("--listen", f.Listen)), nil
	case len(f.Domains) == 0:
		return nil, Problems{{File: "--https", Cause: "needs --domain, the name to obtain a certificate for"}}
	}
	on := flag("--https", "true")
	acme := yamlfile.MapOf("enabled", on).With("email", flag("--acme-email", f.ACMEEmail)).With("directory", flag("--acme-directory", f.ACMEDirectory))
	tls := yamlfile.MapOf("enabled", on).With("listen", flag("--https-listen", cmp.Or(f.HTTPSListen, ":443"))).With("redirect", on).With("acme", acme)
	return yamlfile.MapOf("listen", flag("--listen", cmp.Or(f.Listen, ":80"))).With("tls", tls), nil
}

// Config returns the configuration that the flags describe.
func (f Flags) Config() (*Config, error) {
	const enabled, off = "true", "off"
	cache := yamlfile.MapOf("enabled", flag("--cache", enabled)).With("mode", flag("--cache", string(ModeOptIn)))
	switch f.Cache {
	case off:
		cache = yamlfile.MapOf("enabled", flag("--cache", off))
	case "":
	case string(ModeOptIn), string(ModeHTTP), string(ModeTTL):
		cache = cache.With("mode", flag("--cache", f.Cache))
	default:
		return nil, Problems{{File: "--cache", Cause: "must be one of opt_in, http, ttl, off"}}
	}
	var named Host
	servers := &yamlfile.Node{Shape: yamlfile.List, File: "--origin"}
	for text := range strings.SplitSeq(f.Origin, ",") {
		server, err := checkServer(text)
		if err != nil {
			if strings.Contains(f.Origin, ",") {
				err = fmt.Errorf("server %d: %w", len(servers.Items)+1, err)
			}
			return nil, Problems{{File: "--origin", Cause: err.Error()}}
		}
		named.Servers, servers.Items = append(named.Servers, server), append(servers.Items, flag("--origin", server))
	}
	named.compileOrigin()
	domains := flag("--origin", named.Origin.Host)
	if len(f.Domains) > 0 {
		domains = &yamlfile.Node{Shape: yamlfile.List, File: "--domain"}
	}
	for _, name := range f.Domains {
		if _, err := checkDomain(name); err != nil {
			return nil, Problems{{File: "--domain", Cause: strconv.Quote(name) + ": " + err.Error()}}
		}
		domains.Items = append(domains.Items, flag("--domain", name))
	}
	site := yamlfile.MapOf("id", flag("--origin", "1")).With("domain", domains).With("origin", servers)
	server, err := f.server()
	if err != nil {
		return nil, err
	}
	c, err := newLoader("").finish(yamlfile.MapOf("server", server).
		With("bypass", yamlfile.MapOf("cache", cache)).With("hosts", &yamlfile.Node{Shape: yamlfile.List, Items: []*yamlfile.Node{site}}))
	if err != nil {
		return nil, err
	}
	if names, unfit := c.Server.TLS.ACME.Names(c.Hosts); f.HTTPS && len(names) == 0 {
		return nil, Problems{{File: "--https", Cause: "needs a public name in --domain: no certificate is issued for " + strings.Join(unfit, ", ")}}
	}
	host := c.Hosts[0]
	if len(f.Domains) == 0 {
		c.anyHost, host.AnyHost = host, true
	}
	switch f.HostHeader {
	case "", "auto":
		host.UseOriginName = !isPrivate(host.Origin.Hostname())
	case "origin":
		host.UseOriginName = true
	case "visitor":
	default:
		return nil, Problems{{File: "--host-header", Cause: "must be one of auto, visitor, origin"}}
	}
	return c, nil
}

// isPrivate reports whether a server's name or address is out of the public's
// reach, and so cannot be the name that visitors know the site by.
func isPrivate(name string) bool {
	if isLocal(name) { // judged without a look-up, as a container may not be up yet
		return true
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", name)
	return err == nil && !slices.ContainsFunc(addrs, netguard.Public)
}
