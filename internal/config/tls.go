package config

// TLS configures the HTTPS listener.
type TLS struct {
	Enabled  bool   `key:"enabled" help:"Turns HTTPS on."`
	Listen   string `key:"listen" def:":10443" check:"listen" help:"Address for HTTPS."`
	CertFile string `key:"cert_file" help:"Certificate chain, in PEM."`
	KeyFile  string `key:"key_file" help:"Private key, in PEM."`

	ProxyProtocol bool `key:"proxy_protocol" help:"As server.proxy_protocol, for this listener."`
}
