package main

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

// The protocols, as ALPN names them.
const (
	http1 = "http/1.1"
	http2 = "h2"
)

// cipherSuite is of TLS 1.3 only, so a connection that has it has that version too.
const cipherSuite = "TLS_AES_128_GCM_SHA256"

// certificate is a self-signed one for the site, with a P-256 key.
type certificate struct {
	file  string // holds the key as well
	roots *x509.CertPool
}

func newCertificate(dir string) (*certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	site := &x509.Certificate{DNSNames: []string{stack.Domain}, NotBefore: time.Now(), NotAfter: time.Now().AddDate(1, 0, 0)}
	public, err := x509.CreateCertificate(rand.Reader, site, site, key.Public(), key)
	if err != nil {
		return nil, err
	}
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: public}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...)
	c := &certificate{file: filepath.Join(dir, "site.pem"), roots: x509.NewCertPool()}
	c.roots.AppendCertsFromPEM(text)
	return c, os.WriteFile(c.file, text, 0o600)
}

// transport returns one that refuses a server which does not agree on the protocol and on cipherSuite.
func (c *certificate) transport(protocol string) *http.Transport {
	t := &http.Transport{DisableCompression: true, TLSHandshakeTimeout: 10 * time.Second, Protocols: new(http.Protocols)}
	t.Protocols.SetHTTP1(protocol == http1)
	t.Protocols.SetHTTP2(protocol == http2)
	t.TLSClientConfig = &tls.Config{
		ServerName: stack.Domain, RootCAs: c.roots, NextProtos: []string{protocol},
		CurvePreferences: []tls.CurveID{tls.X25519}, // as h2load chooses
		VerifyConnection: func(state tls.ConnectionState) error {
			return checkAgreed(protocol, cmp.Or(state.NegotiatedProtocol, http1), tls.CipherSuiteName(state.CipherSuite))
		},
	}
	return t
}

// checkAgreed makes sure that a handshake ended in the protocol and the cipher that are to be measured.
func checkAgreed(want, protocol, cipher string) error {
	if protocol != want || cipher != cipherSuite {
		return fmt.Errorf("the server chose %q with %q, not %s with %s", protocol, cipher, want, cipherSuite)
	}
	return nil
}
