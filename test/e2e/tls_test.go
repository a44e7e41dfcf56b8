package e2e

import (
	"bufio"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// writeCertificate makes a certificate for shop.test, and returns a pool that trusts it.
func writeCertificate(t *testing.T, dir string) *x509.CertPool {
	key, err1 := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	template := &x509.Certificate{DNSNames: []string{"shop.test"}, NotAfter: time.Now().Add(time.Hour)}
	der, err2 := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	keyDER, err3 := x509.MarshalECPrivateKey(key)
	cert := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	if err := errors.Join(err1, err2, err3, os.WriteFile(filepath.Join(dir, "cert.pem"), cert, 0o600),
		os.WriteFile(filepath.Join(dir, "key.pem"), pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: keyDER}), 0o600)); err != nil {
		t.Fatal(err)
	}
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(cert)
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
