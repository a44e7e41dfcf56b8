package config

import (
	"errors"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/pagekiln/pagekiln/internal/netguard"
	"github.com/pagekiln/pagekiln/internal/yamlfile"
)

// TLS configures the HTTPS listener.
type TLS struct {
	Enabled      bool      `key:"enabled" help:"Turns HTTPS on."`
	Listen       string    `key:"listen" def:":10443" check:"listen" help:"Address for HTTPS."`
	CertFile     string    `key:"cert_file" help:"Certificate chain, in PEM. It also answers where no certificate has the name that was asked for."`
	KeyFile      string    `key:"key_file" help:"Private key, in PEM."`
	Certificates []KeyPair `key:"certificates" is:"live" help:"Further pairs of cert_file and key_file, each for the names in its certificate."`
	ACME         ACME      `key:"acme" help:"Certificates that are obtained and renewed automatically."`
	Redirect     bool      `key:"redirect" help:"Send the proxy door's visitors from HTTP to HTTPS."`
	RedirectPort int       `key:"redirect_port" min:"1" max:"65535" help:"The port that the redirect names. Default: that of server.tls.listen."`

	ProxyProtocol bool `key:"proxy_protocol" help:"As server.proxy_protocol, for this listener."`
}

// KeyPair names the files of one certificate.
type KeyPair struct {
	CertFile string `key:"cert_file" is:"required" check:"filled" help:"Certificate chain, in PEM."`
	KeyFile  string `key:"key_file" is:"required" check:"filled" help:"Private key, in PEM."`
}

// ACME names a certificate authority, and the account there.
type ACME struct {
	Enabled   bool   `key:"enabled" help:"Obtain and renew a certificate for each domain of the hosts that have an origin. This accepts the authority's terms of service."`
	Email     string `key:"email" check:"email" help:"Contact address, given to the authority when the account is made."`
	Directory string `key:"directory" def:"https://acme-v02.api.letsencrypt.org/directory" check:"directory" help:"The authority's ACME directory."`
	CAFile    string `key:"ca_file" help:"PEM certificates to trust for the directory of a private authority. Empty: the system's."`
	EABKeyID  string `key:"eab_key_id" help:"Key identifier, for an authority that requires external account binding."`
	EABMACKey string `key:"eab_mac_key" is:"secret" check:"base64url" help:"The MAC key that goes with eab_key_id."`
}

// PublicPort returns the port at which visitors reach the HTTPS listener.
func (t *TLS) PublicPort() int {
	if t.RedirectPort != 0 {
		return t.RedirectPort
	}
	_, port, _ := net.SplitHostPort(t.Listen) // checked when decoded
	number, _ := strconv.Atoi(port)
	return number
}

// Names returns the names that certificates are ordered for, and those that the
// authority cannot certify. A host without an origin has none: its domains lead
// to the site's own server, so a challenge would never arrive here.
func (a *ACME) Names(hosts []*Host) (names, unfit []string) {
	directory, _ := url.Parse(a.Directory) // checked when decoded
	privateAuthority := a.CAFile != "" || isLocal(directory.Hostname())
	for _, h := range hosts {
		if h.Origin == nil {
			continue
		}
		for _, domain := range h.Domains {
			name := (&url.URL{Host: domain}).Hostname()
			// A visitor who connects to an address sends no name to choose a certificate by.
			if _, err := netip.ParseAddr(name); err == nil || isLocal(name) && !privateAuthority {
				unfit = append(unfit, name)
			} else {
				names = append(names, name)
			}
		}
	}
	return withoutRepeats(names), withoutRepeats(unfit)
}

// localEndings are those of names that the public DNS does not hold.
var localEndings = []string{".localhost", ".local", ".internal", ".home.arpa"}

// isLocal reports whether a name or an address is out of the public's reach by its form alone.
func isLocal(name string) bool {
	if addr, err := netip.ParseAddr(name); err == nil {
		return !netguard.Public(addr)
	}
	return !strings.Contains(name, ".") || slices.ContainsFunc(localEndings, func(end string) bool { return strings.HasSuffix(name, end) })
}

func checkDirectory(s string) (string, error) {
	s = strings.TrimSpace(s)
	if u, err := url.Parse(s); err != nil || u.Scheme != "https" || u.Hostname() == "" || u.User != nil {
		return "", errors.New("must be the https:// URL of an ACME directory")
	}
	return s, nil
}

func decodeKeyPairs(r *report, n *yamlfile.Node, key string) (pairs []KeyPair) {
	if !expect(r, n, key, yamlfile.List) {
		return nil
	}
	for _, item := range n.Items {
		var pair KeyPair
		if decode(r, item, key, &pair); item.Shape == yamlfile.Null && !item.Faulty {
			r.fail(item, key, "an item is blank; give it cert_file and key_file")
		}
		pairs = append(pairs, pair)
	}
	return pairs
}

// checkTLS finds the faults that involve more than one key. It needs the hosts.
func checkTLS(r *report, c *Config, root *yamlfile.Node) {
	fail := func(key, cause string) { r.fail(root.Near(key), key, "%s", cause) }
	notice := func(key, cause string) { r.notice(root.Near(key), key, "%s", cause) }
	t := &c.Server.TLS
	switch {
	case !t.Enabled && (t.ACME.Enabled || t.Redirect || len(t.Certificates) > 0) && root.Get("server.tls.enabled") == nil:
		notice("server.tls", "has no effect until server.tls.enabled is true")
		return
	case !t.Enabled:
		return
	case (t.CertFile == "") != (t.KeyFile == ""):
		fail("server.tls.enabled", "needs cert_file and key_file together")
	case t.CertFile == "" && len(t.Certificates) == 0 && !t.ACME.Enabled:
		fail("server.tls.enabled", "needs cert_file and key_file, certificates, or acme.enabled")
	}
	if !t.ACME.Enabled {
		return
	}
	if (t.ACME.EABKeyID == "") != (t.ACME.EABMACKey == "") {
		fail("server.tls.acme", "eab_key_id and eab_mac_key go together")
	}
	if names, unfit := t.ACME.Names(c.Hosts); len(unfit) > 0 {
		notice("server.tls.acme.enabled", "orders no certificate for an address or a local name: "+strings.Join(unfit, ", "))
	} else if len(names) == 0 {
		notice("server.tls.acme.enabled", "orders no certificate, since no host has an origin")
	}
	if c.Redis.Addr != "" && c.Internal.AuthKey == "" {
		notice("server.tls.acme.enabled", "shares no certificate with other nodes without internal.auth_key, which encrypts them in Redis")
	}
}
