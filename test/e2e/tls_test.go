package e2e

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/acmetest"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// writeCertificate makes a certificate for shop.test, and returns a pool that trusts it.
func writeCertificate(t *testing.T, dir string) *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(acmetest.Pair{Names: []string{"shop.test"}, CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}.Write(t).Leaf)
	return pool
}

func TestTheTLSListenerServesHitsAndFollowsItsCertificate(t *testing.T) {
	t.Parallel()
	big := strings.Repeat("a large page ", 20_000)
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Forwarded-Proto") != "https" {
			answer(301, "", "Location: https://shop.test/", "Cache-Control: max-age=600")(w, r)
			return
		}
		answer(200, big, "Cache-Control: max-age=600")(w, r)
	})
	dir, addr := t.TempDir(), gatewaytest.FreeAddr(t)
	trusted := writeCertificate(t, dir)
	g := gatewaytest.Start(t, proxied(s.URL, "mode: http")+fmt.Sprintf(
		`server: {listen: "{addr}", tls: {enabled: true, listen: %q, cert_file: %[2]s/cert.pem, key_file: %[2]s/key.pem}}`, addr, dir))

	// The stored redirect from http must not answer for https.
	want(t, g.Get("/", "Host: shop.test"), 301, "bypass new", "")
	want(t, g.Get("/", "Host: shop.test"), 301, "bypass_cache hit", "")
	c, err := tls.Dial("tcp", addr, &tls.Config{ServerName: "shop.test", RootCAs: trusted})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	l := &line{c, bufio.NewReader(c), t}
	for _, via := range []string{"bypass new", "bypass_cache hit", "bypass_cache hit"} {
		want(t, l.write("GET / HTTP/1.1\r\nHost: shop.test\r\n\r\n").reply(), 200, via, big)
	}

	trusted = writeCertificate(t, dir)
	testkit.Eventually(t, "the new certificate", func() bool {
		c, err := tls.Dial("tcp", addr, &tls.Config{ServerName: "shop.test", RootCAs: trusted})
		return err == nil && c.Close() == nil
	})
}

func TestPlainHTTPIsRedirected(t *testing.T) {
	t.Parallel()
	s := newSite(t, answer(200, "the page"))
	files := acmetest.Pair{Names: []string{"shop.test"}}.Write(t).YAML()
	addr := gatewaytest.FreeAddr(t)
	yaml := func(tlsKeys, more string) string {
		return proxied(s.URL, "") + fmt.Sprintf("server: {listen: '{addr}', tls: {enabled: true, listen: %q, %s, %s}}\n%s", addr, files, tlsKeys, more)
	}
	g := gatewaytest.Start(t, yaml("redirect: true", ""))
	send := func(method, target string, headers ...string) gatewaytest.Reply {
		return gatewaytest.Do(method, "http://"+g.Addr+target, "", append([]string{"Host: shop.test"}, headers...)...)
	}
	wantRedirect := func(r gatewaytest.Reply, location string) {
		t.Helper()
		wantText(t, r, 308, "HTTPS")
		wantHeader(t, r.Header, "Location", location)
	}
	site := "https://shop.test:" + addr[len("127.0.0.1:"):]
	wantRedirect(send("GET", "//a/../b%2Fc?q=%20&utm_source=x", "Host: SHOP.test:8080"), site+"//a/../b%2Fc?q=%20&utm_source=x")
	wantRedirect(send("POST", "/form", "X-Forwarded-Proto: http"), site+"/form")
	wantRedirect(dial(t, g.Addr).write("GET http://shop.test?q HTTP/1.1\r\nHost: other.test\r\n\r\n").reply(), site+"/?q")

	wantText(t, send("GET", "/", "X-Forwarded-Proto: https"), 200, "the page")
	wantText(t, send("GET", "/health"), 200, "the page")
	wantText(t, send("GET", challengeFolder+"token"), 200, "the page")
	wantText(t, send("PURGE", "/"), 200, "the page")
	wantText(t, send("GET", "/render?url=http://shop.test/", "X-Render-Key: secret"), 200, "the page")
	wantText(t, send("GET", "/ready", "Host: other.test"), 200, "ready")
	wantText(t, send("GET", "/", "Host: other.test"), 404, "no host")

	g.Restart(yaml("redirect: true, redirect_port: 443", "client_ip: {trusted_proxies: [192.0.2.1]}"))
	wantRedirect(send("GET", "/", "X-Forwarded-Proto: https"), "https://shop.test/")
}

func TestAnOriginsCertificateIsVerified(t *testing.T) {
	t.Parallel()
	peers := make(chan string, 2)
	s := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		peers <- r.RemoteAddr
		fmt.Fprint(w, "secure")
	}))
	defer s.Close()
	wantText(t, gatewaytest.Start(t, proxied(s.URL, "")).Get("/"), 502, "origin")

	ca := filepath.Join(t.TempDir(), "ca.pem")
	if err := os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	l := dial(t, gatewaytest.Start(t, proxied(s.URL, "")+"    origin_ca_file: "+ca).Addr)
	for range 2 {
		want(t, l.write("GET / HTTP/1.1\r\nHost: shop.test\r\n\r\n").reply(), 200, "bypass bypass", "secure")
	}
	if first, second := <-peers, <-peers; first != second {
		t.Fatalf("the connection was not used again: %s, then %s", first, second)
	}
}
