// Package demo is a small JavaScript site, and the configuration that puts the
// gateway in front of it. It imports config.
package demo

import (
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
)

// Demo is the running site, with a scratch folder for the gateway.
type Demo struct {
	server        *http.Server
	origin        string
	listen, admin string
	dir, key      string
}

// Start serves the site on a free loopback port. listen and admin are the
// addresses that the gateway is to use.
func Start(listen, admin string) (*Demo, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "pagekiln-demo-")
	if err != nil {
		l.Close()
		return nil, err
	}
	d := &Demo{
		server: &http.Server{Handler: Site(), ReadHeaderTimeout: 10 * time.Second},
		origin: "http://" + l.Addr().String(), listen: listen, admin: admin, dir: dir, key: rand.Text(),
	}
	go d.server.Serve(l) //nolint:errcheck // it ends with Close
	return d, nil
}

// Close stops the site and removes the scratch folder.
func (d *Demo) Close() {
	d.server.Close()
	os.RemoveAll(d.dir)
}

// Config returns the gateway's configuration.
func (d *Demo) Config() (*config.Config, error) {
	return config.Parse("demo", fmt.Appendf(nil, `
server: {listen: %q}
admin: {listen: %q}
internal: {auth_key: %q}
storage: {base_path: %q, state_path: %q}
log: {level: warn}
bypass: {cache: {enabled: true, mode: opt_in}}
hosts:
  - {id: 1, domain: [127.0.0.1, localhost], origin: %q}
`, d.listen, d.admin, d.key, filepath.Join(d.dir, "cache"), filepath.Join(d.dir, "state"), d.origin))
}

// Explain says what to try with a gateway at addr.
func (d *Demo) Explain(w io.Writer, addr string) {
	fmt.Fprintf(w, `pagekiln is in front of a small JavaScript site, at http://%[1]s/

A person gets the site's empty shell:
  curl -i http://%[1]s/glazes/celadon
A crawler gets the rendered page; run it twice, and watch X-Render-Source:
  curl -i -A Googlebot http://%[1]s/glazes/celadon
An AI crawler can ask for Markdown:
  curl -A GPTBot -H 'Accept: text/markdown' http://%[1]s/
Empty the cache:
  curl -H 'X-Internal-Auth: %[3]s' -d '{"host_id": 1}' http://%[2]s/internal/cache/invalidate-all

The dashboard is at http://%[2]s/ and its key is %[3]s
Ctrl-C stops everything.
`, addr, d.admin, d.key)
}
