// Package acmetest gives tests certificates: from Pebble, Let's Encrypt's test
// authority, which runs in the test's process on loopback, or as files.
package acmetest

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/letsencrypt/pebble/v2/ca"
	"github.com/letsencrypt/pebble/v2/db"
	"github.com/letsencrypt/pebble/v2/va"
	"github.com/letsencrypt/pebble/v2/wfe"
	"github.com/miekg/dns"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/faultnet"
)

// Options say how an Authority behaves.
type Options struct {
	// HTTP and TLS are the loopback addresses at which it tries each kind of
	// challenge. Where one is empty, that kind finds a closed port.
	HTTP, TLS string
	Life      time.Duration // of its certificates; 0 is 90 days
	// EABMACKey, if set, is required for an account, with the key id "test".
	EABMACKey string
}

// Authority is a running Pebble, for which every name leads to 127.0.0.1.
type Authority struct {
	Directory string
	CAFile    string         // trusts Directory
	Roots     *x509.CertPool // trust the certificates that it issues

	// Orders, Issued and Accounts count requests for each. Refused orders count too.
	Orders, Issued, Accounts atomic.Int64
	// Refusing makes it turn down orders, and Holding makes them wait.
	Refusing, Holding atomic.Bool

	t      testing.TB
	store  *db.MemoryStore
	pebble http.Handler
}

// Start runs an authority until the test ends.
func Start(t testing.TB, o Options) *Authority {
	t.Helper()
	// Pebble takes these only from the environment. They turn off what it does at random.
	for name, value := range map[string]string{"PEBBLE_VA_NOSLEEP": "1", "PEBBLE_WFE_NONCEREJECT": "0", "PEBBLE_AUTHZREUSE": "0"} {
		testkit.Must(t, os.Setenv(name, value))
	}
	a := &Authority{t: t, store: db.NewMemoryStore(), Roots: x509.NewCertPool(), CAFile: filepath.Join(t.TempDir(), "ca.pem")}
	if o.EABMACKey != "" {
		testkit.Must(t, a.store.AddExternalAccountKeyByID("test", o.EABMACKey))
	}
	port := func(addr string) int {
		if addr == "" {
			addr = faultnet.FreeAddr(t)
		}
		return int(netip.MustParseAddrPort(addr).Port())
	}
	quiet := log.New(io.Discard, "", 0)
	signer := ca.New(quiet, a.store, "", "ecdsa", 0, 1, map[string]ca.Profile{"default": {ValidityPeriod: uint64(o.Life / time.Second)}})
	validator := va.New(quiet, port(o.HTTP), port(o.TLS), false, startDNS(t), a.store)
	front := wfe.New(quiet, a.store, validator, signer, []string{"pebble.test"}, false, o.EABMACKey != "", 0, 0)
	a.pebble = front.Handler()
	a.Roots.AddCert(signer.GetRootCert(0).Cert)

	server := httptest.NewUnstartedServer(http.HandlerFunc(a.serve))
	server.Config.ErrorLog = quiet
	server.StartTLS()
	t.Cleanup(server.Close)
	t.Cleanup(func() { a.Holding.Store(false) })
	a.Directory = server.URL + wfe.DirectoryPath
	testkit.Must(t, os.WriteFile(a.CAFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	return a
}

// YAML returns the value of server.tls.acme, with more of its keys if there are any.
func (a *Authority) YAML(more ...string) string {
	return fmt.Sprintf("{enabled: true, directory: %q, ca_file: %q, %s}", a.Directory, a.CAFile, strings.Join(more, ", "))
}

// AskToRenew advises whoever asks about the certificate to renew it at once.
func (a *Authority) AskToRenew(leaf *x509.Certificate) {
	testkit.Must(a.t, a.store.SetARIResponse(leaf.SerialNumber, `{"suggestedWindow": {"start": "2020-01-01T00:00:00Z", "end": "2020-01-02T00:00:00Z"}}`))
}

// serve stands in front of Pebble, whose paths these are.
func (a *Authority) serve(w http.ResponseWriter, r *http.Request) {
	answer := httptest.NewRecorder()
	if r.URL.Path == "/order-plz" {
		a.Orders.Add(1)
		for a.Holding.Load() {
			time.Sleep(5 * time.Millisecond)
		}
		if a.Refusing.Load() {
			w.Header().Set("Content-Type", "application/problem+json")
			w.WriteHeader(http.StatusTooManyRequests)
			fmt.Fprint(w, `{"type": "urn:ietf:params:acme:error:rateLimited", "status": 429, "detail": "too many orders"}`)
			return
		}
	}
	a.pebble.ServeHTTP(answer, r)
	switch {
	case strings.HasPrefix(r.URL.Path, "/finalize-order/"):
		a.Issued.Add(1)
	case r.URL.Path == "/sign-me-up" && answer.Code == http.StatusCreated:
		a.Accounts.Add(1)
	case strings.Contains(r.URL.Path, "/renewalInfo/"):
		answer.Header().Set("Retry-After", "0") // so that a client asks again at its next look
	}
	for name, values := range answer.Header() {
		w.Header()[name] = values
	}
	w.WriteHeader(answer.Code)
	_, _ = answer.Body.WriteTo(w) // the client may have left
}

func startDNS(t testing.TB) (addr string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	server := &dns.Server{Listener: listener, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		if q := query.Question[0]; q.Qtype == dns.TypeA {
			reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: q.Name, Rrtype: dns.TypeA, Class: dns.ClassINET}, A: net.IPv4(127, 0, 0, 1)}}
		}
		_ = w.WriteMsg(reply) // Pebble reports a lost answer
	})}
	go server.ActivateAndServe() //nolint:errcheck // it ends with the listener
	t.Cleanup(func() { listener.Close() })
	return listener.Addr().String()
}
