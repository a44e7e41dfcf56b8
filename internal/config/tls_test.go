package config

import (
	"strings"
	"testing"
)

func TestTheNamesThatAreOrdered(t *testing.T) {
	const hosts = `
hosts:
  - {id: 1, domain: [Shop.example, "shop.example:8443", localhost, app.internal, 203.0.113.7, "[::1]:8080"], origin: "http://o"}
  - {id: 2, domain: service-door.example, render_key: k}
  - {id: 3, domain: disabled.example, origin: "http://o", enabled: false}`
	for acme, want := range map[string]string{
		"":                                     "shop.example",
		"ca_file: ca.pem":                      "shop.example localhost app.internal",
		"directory: 'https://ca.internal/dir'": "shop.example localhost app.internal",
	} {
		c := parse(t, "server: {tls: {enabled: true, acme: {enabled: true, "+acme+"}}}"+hosts)
		if names, _ := c.Server.TLS.ACME.Names(c.Hosts); strings.Join(names, " ") != want {
			t.Errorf("with %q: %q, want %s", acme, names, want)
		}
		if notices := strings.Join(c.Notices, "\n"); !strings.Contains(notices, "203.0.113.7, ::1") {
			t.Errorf("with %q, no notice names the addresses: %s", acme, notices)
		}
	}
}

func TestTheHTTPSFlag(t *testing.T) {
	const origin = "http://127.0.0.1:3000"
	domains := []string{"shop.example"}
	c, err := Flags{Origin: origin, Domains: domains, HTTPS: true}.Config()
	if err != nil {
		t.Fatal(err)
	}
	if s := c.Server; s.Listen != ":80" || s.TLS.Listen != ":443" || !s.TLS.Enabled || !s.TLS.Redirect || !s.TLS.ACME.Enabled || !strings.Contains(s.TLS.ACME.Directory, "letsencrypt") {
		t.Errorf("got %+v", s)
	}
	for want, f := range map[string]Flags{
		"--https: needs --domain":                {HTTPS: true},
		"no certificate is issued for localhost": {HTTPS: true, Domains: []string{"localhost:8443"}},
		"--https: is needed for":                 {Domains: domains, ACMEEmail: "a@shop.example"},
		"--acme-directory: ":                     {HTTPS: true, Domains: domains, ACMEDirectory: "staging"},
		"uses the same port":                     {HTTPS: true, Domains: domains, Listen: ":443"},
	} {
		f.Origin = origin
		if _, err := f.Config(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
