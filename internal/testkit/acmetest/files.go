package acmetest

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
)

// Pair is a self-signed certificate in two files.
type Pair struct {
	Names []string
	Key   crypto.Signer // nil: a new one, for ECDSA
	Left  time.Duration // of its 90 days; 0 is all of them

	// Write sets these, and keeps paths that are set.
	CertFile, KeyFile string
	Leaf              *x509.Certificate
}

// Write makes the certificate, and returns the pair as it has been written.
func (p Pair) Write(t testing.TB) Pair {
	t.Helper()
	if p.CertFile == "" {
		dir := t.TempDir()
		p.CertFile, p.KeyFile = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	}
	key := p.Key
	if key == nil {
		made, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		testkit.Must(t, err)
		key = made
	}
	const life = 90 * 24 * time.Hour
	start := time.Now()
	if p.Left != 0 {
		start = start.Add(p.Left - life)
	}
	template := &x509.Certificate{DNSNames: p.Names, NotBefore: start, NotAfter: start.Add(life)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	testkit.Must(t, err)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(key)
	p.Leaf, err = x509.ParseCertificate(der)
	testkit.Must(t, errors.Join(err, keyErr,
		os.WriteFile(p.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600),
		os.WriteFile(p.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600)))
	return p
}

// YAML returns the two keys that name the files.
func (p Pair) YAML() string { return fmt.Sprintf("cert_file: %q, key_file: %q", p.CertFile, p.KeyFile) }
