package certs_test

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pagekiln/pagekiln/internal/certs"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/acmetest"
	"github.com/pagekiln/pagekiln/internal/testkit/faultnet"
)

// TestMain holds that nothing outlasts Close. Pebble's validator cannot be stopped.
func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/letsencrypt/pebble/v2/va.VAImpl.processTasks"))
}

// server does handshakes with a Set's certificates.
type server struct {
	*certs.Set
	t           *testing.T
	addr, state string
	config      atomic.Pointer[config.Config]
	stop        func()
}

func newServer(t *testing.T) *server {
	return &server{t: t, addr: faultnet.FreeAddr(t), state: t.TempDir()}
}

func (s *server) configure(tlsKeys string) {
	s.t.Helper()
	c, err := config.Parse("test.yaml", fmt.Appendf(nil, "server: {tls: {enabled: true, %s}}\nstorage: {state_path: %q}\n"+
		"hosts: [{id: 1, domain: shop.test, origin: 'http://127.0.0.1:1'}]", tlsKeys, s.state))
	testkit.Must(s.t, err)
	s.config.Store(c)
}

func (s *server) open(tlsKeys string) (err error) {
	s.configure(tlsKeys)
	s.Set, err = certs.Open(certs.Options{Config: s.config.Load, Log: slog.New(slog.NewTextHandler(s.t.Output(), nil))})
	return err
}

func (s *server) start(tlsKeys string) *server {
	s.t.Helper()
	testkit.Must(s.t, s.open(tlsKeys))
	set := s.Set
	listener, err := tls.Listen("tcp", s.addr, &tls.Config{GetCertificate: set.Choose, NextProtos: []string{certs.ChallengeProtocol}})
	testkit.Must(s.t, err)
	go func() {
		for c, err := listener.Accept(); err == nil; c, err = listener.Accept() {
			_ = c.(*tls.Conn).Handshake() // the client judges it
			c.Close()
		}
	}()
	set.Start()
	s.stop = sync.OnceFunc(func() { set.Close(); listener.Close() })
	s.t.Cleanup(s.stop)
	return s
}

// chain returns what a client gets that asks for the name, or nil.
func (s *server) chain(name string, suites ...uint16) []*x509.Certificate {
	client := &tls.Config{ServerName: name, InsecureSkipVerify: true}
	if len(suites) > 0 {
		client.MaxVersion, client.CipherSuites = tls.VersionTLS12, suites
	}
	c, err := tls.DialWithDialer(new(net.Dialer), "tcp", s.addr, client)
	if err != nil {
		return nil
	}
	defer c.Close()
	return c.ConnectionState().PeerCertificates
}

func (s *server) serves(name string, p acmetest.Pair, suites ...uint16) bool {
	chain := s.chain(name, suites...)
	return chain != nil && chain[0].Equal(p.Leaf)
}

func (s *server) warns(part string) {
	s.t.Helper()
	testkit.Eventually(s.t, "a warning with "+part, func() bool { return strings.Contains(fmt.Sprint(s.Status()), part) })
}

func list(pairs ...acmetest.Pair) string {
	text := "certificates: ["
	for _, p := range pairs {
		text += "{" + p.YAML() + "}, "
	}
	return text + "]"
}

func pairFor(t *testing.T, names ...string) acmetest.Pair {
	return acmetest.Pair{Names: names}.Write(t)
}

func TestTheNameChoosesTheCertificate(t *testing.T) {
	t.Parallel()
	rsaKey, err := rsa.GenerateKey(rand.Reader, 1024)
	testkit.Must(t, err)
	single, wildcard, exact := pairFor(t, "single.test"), pairFor(t, "*.shop.test"), pairFor(t, "WWW.shop.test", "blog.test")
	older := acmetest.Pair{Names: []string{"blog.test"}, Left: 30 * 24 * time.Hour}.Write(t)
	withRSA := acmetest.Pair{Names: []string{"blog.test"}, Key: rsaKey}.Write(t)
	s := newServer(t).start(single.YAML() + ", " + list(withRSA, older, wildcard, exact))
	for name, want := range map[string]acmetest.Pair{
		"single.test": single, "": single, "other.test": single, "shop.test": single, "a.b.shop.test": single,
		"eu.shop.test": wildcard, "www.SHOP.test": exact, "blog.test": exact,
	} {
		if !s.serves(name, want) {
			t.Errorf("%q did not get the certificate for %v", name, want.Names)
		}
	}
	if !s.serves("blog.test", withRSA, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256) {
		t.Error("a client that knows only RSA did not get it")
	}
	if !newServer(t).start(list(wildcard, exact)).serves("other.test", wildcard) {
		t.Error("without the single pair, the first of the list does not answer for an unknown name")
	}
}

func TestFilesAreFollowedAndABadOneLosesNothing(t *testing.T) {
	t.Parallel()
	first, added := pairFor(t, "first.test"), pairFor(t, "added.test")
	s := newServer(t).start(list(first))
	s.configure(list(first, added))
	if err := s.Reload(); err != nil || !s.serves("added.test", added) {
		t.Fatalf("a reload did not add a pair (%v)", err)
	}

	testkit.Must(t, os.WriteFile(added.KeyFile, []byte("half a key"), 0o600))
	if err := s.Reload(); err == nil || !strings.Contains(err.Error(), added.KeyFile) || !s.serves("added.test", added) {
		t.Fatalf("a bad key gave %v, or cost the old certificate", err)
	}
	s.warns("the files could not be read")
	if err := newServer(t).open(list(added)); err == nil {
		t.Fatal("a bad key did not stop a start")
	}

	added.Names, added.Left = []string{"renamed.test"}, 50*time.Hour
	added = added.Write(t)
	s.warns("it expires within 3 day(s)")
	if !s.serves("renamed.test", added) || !s.serves("added.test", first) {
		t.Fatal("the names did not follow the files")
	}
}

func TestAChainIsReadAsPeopleSaveIt(t *testing.T) {
	t.Parallel()
	leaf, issuer := pairFor(t, "shop.test"), pairFor(t, "issuer.test")
	read := func(p acmetest.Pair) string {
		text, err := os.ReadFile(p.CertFile)
		testkit.Must(t, err)
		return string(text)
	}
	a, b := read(leaf), read(issuer)
	for form, text := range map[string]string{
		"with a byte-order mark":  "\ufeff" + a + "\ufeff" + b,
		"joined without a break":  strings.TrimSpace(a) + b,
		"indented, from Windows":  a + strings.ReplaceAll("\n"+b, "\n", "\r\n  "),
		"in UTF-16, as by a pipe": "\xff\xfe" + strings.Join(strings.Split(a+b, ""), "\x00") + "\x00",
	} {
		testkit.Must(t, os.WriteFile(leaf.CertFile, []byte(text), 0o600))
		if chain := newServer(t).start(leaf.YAML()).chain("shop.test"); len(chain) != 2 || !chain[0].Equal(leaf.Leaf) {
			t.Errorf("%s: the client got %d certificates", form, len(chain))
		}
	}
}

func (s *server) obtained() (leaf *x509.Certificate) {
	s.t.Helper()
	testkit.Eventually(s.t, "a certificate", func() bool { return !s.Status()[0].Expires.IsZero() })
	return s.chain("shop.test")[0]
}

func TestStoredFilesArePrivateAndADamagedOneIsReplaced(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	const macKey = "c2VjcmV0LXNlY3JldC1zZWNyZXQtc2VjcmV0LXNlY3JldA"
	ca := acmetest.Start(t, acmetest.Options{TLS: s.addr, EABMACKey: macKey})
	s.start("acme: " + ca.YAML()).warns("externalAccountRequired")
	s.stop()

	bound := "acme: " + ca.YAML("eab_key_id: test", "eab_mac_key: "+macKey+"==")
	first := s.start(bound).obtained()
	s.stop()
	var keyFile string
	testkit.Must(t, filepath.Walk(filepath.Join(s.state, "acme"), func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has the mode %s", path, info.Mode())
		}
		if strings.HasSuffix(path, "shop.test.key") {
			keyFile = path
		}
		return err
	}))

	testkit.Must(t, os.WriteFile(keyFile, bytes.Repeat([]byte{0}, 200), 0o600))
	if s.start(bound).obtained().Equal(first) || ca.Issued.Load() != 2 || ca.Accounts.Load() != 1 {
		t.Fatalf("%d certificates and %d accounts, want 2 and 1", ca.Issued.Load(), ca.Accounts.Load())
	}
}

func TestNothingIsOrderedThatCouldNotBeKept(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	ca := acmetest.Start(t, acmetest.Options{TLS: s.addr})
	blocker := filepath.Join(s.state, "acme")
	testkit.Must(t, os.WriteFile(blocker, nil, 0o600))
	s.start("acme: " + ca.YAML()).warns("not a directory")
	if n := ca.Orders.Load(); n != 0 {
		t.Fatalf("%d orders", n)
	}
	testkit.Must(t, os.Remove(blocker))
	if s.obtained(); s.Status()[0].Warning != "" { // by itself, with no reload
		t.Fatalf("the warning stays: %v", s.Status())
	}
}

func TestCloseEndsAnOrder(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	ca := acmetest.Start(t, acmetest.Options{TLS: s.addr})
	ca.Holding.Store(true)
	s.start("acme: " + ca.YAML())
	testkit.Eventually(t, "the order", func() bool { return ca.Orders.Load() == 1 })
	if s.stop(); ca.Orders.Load() != 1 || s.Status()[0].Warning != "" {
		t.Fatalf("it was taken for a failure: %v", s.Status())
	}
}
