package e2e

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/acmetest"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

// edge is a gateway that gets its certificates by ACME. Its ports are set aside
// before it starts, since the authority must know them.
type edge struct {
	*gatewaytest.Local
	t       *testing.T
	tlsAddr string
	ca      *acmetest.Authority
	// What its YAML is made of.
	origin, domains, tlsKeys, more string
}

func newEdge(t *testing.T) *edge {
	e := &edge{Local: &gatewaytest.Local{Gateway: gatewaytest.New(t)}, t: t, tlsAddr: gatewaytest.FreeAddr(t), domains: "shop.test"}
	e.origin = newSite(t, answer(200, "the page", "Cache-Control: max-age=600")).URL
	return e
}

// newEdgeAndAuthority returns an edge that both kinds of challenge reach.
func newEdgeAndAuthority(t *testing.T, life time.Duration) *edge {
	e := newEdge(t)
	e.ca = acmetest.Start(t, acmetest.Options{HTTP: e.Addr, TLS: e.tlsAddr, Life: life})
	return e
}

func (e *edge) yaml() string {
	return fmt.Sprintf(`roles: [gateway]
server: {listen: "{addr}", tls: {enabled: true, listen: %q, redirect: true, acme: %s, %s}}
bypass: {cache: {enabled: true, mode: http}}
hosts:
  - {id: 1, domain: [%s], origin: %q}
  - {id: 2, domain: service-door.test, render_key: secret}
%s`, e.tlsAddr, e.ca.YAML("email: admin@shop.test"), e.tlsKeys, e.domains, e.origin, e.more)
}

func (e *edge) start() *edge {
	e.Restart(e.yaml())
	e.t.Cleanup(e.Node.Close)
	return e
}

func (e *edge) reload() { testkit.Must(e.t, e.Node.Reload(e.Parse(e.yaml()))) }

// fetch gets the page on a new HTTP/2 connection, and returns the certificate that it came with.
func (e *edge) fetch(name string) (*x509.Certificate, error) {
	// The chain is checked as of its own start, so that a slow machine cannot outlast a short life.
	verify := func(s tls.ConnectionState) error {
		leaf, issuers := s.PeerCertificates[0], x509.NewCertPool()
		for _, c := range s.PeerCertificates[1:] {
			issuers.AddCert(c)
		}
		_, err := leaf.Verify(x509.VerifyOptions{DNSName: name, Roots: e.ca.Roots, Intermediates: issuers, CurrentTime: leaf.NotBefore})
		return err
	}
	client := http.Client{Transport: &http.Transport{
		DisableKeepAlives: true, ForceAttemptHTTP2: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true, VerifyConnection: verify},
		DialContext: func(context.Context, string, string) (net.Conn, error) { return net.Dial("tcp", e.tlsAddr) },
	}}
	res, err := client.Get("https://" + name + "/")
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	if body, err := io.ReadAll(res.Body); err != nil || string(body) != "the page" || res.ProtoMajor != 2 {
		return nil, fmt.Errorf("got %s %d %q (%w)", res.Proto, res.StatusCode, body, err)
	}
	return res.TLS.PeerCertificates[0], nil
}

// awaitCertificate waits for the page to come with another certificate than old, which may be nil.
func (e *edge) awaitCertificate(name string, old *x509.Certificate) (leaf *x509.Certificate) {
	e.t.Helper()
	testkit.Eventually(e.t, "a new certificate for "+name, func() bool {
		leaf, _ = e.fetch(name)
		return leaf != nil && !leaf.Equal(old)
	})
	return leaf
}

func (e *edge) wantCertificate(want *x509.Certificate) {
	e.t.Helper()
	if leaf, err := e.fetch("shop.test"); err != nil || !leaf.Equal(want) {
		e.t.Fatalf("the page did not come with the same certificate (%v)", err)
	}
}

func wantCount(t *testing.T, what string, count *atomic.Int64, want int64) {
	t.Helper()
	if got := count.Load(); got != want {
		t.Fatalf("%s: %d, want %d", what, got, want)
	}
}

func TestFromAnEmptyFolderToHTTPSAndThroughARestart(t *testing.T) {
	t.Parallel()
	e := newEdgeAndAuthority(t, 0)
	e.ca.Holding.Store(true)
	e.start() // it does not wait for the authority
	wantText(t, e.Admin("/status", ""), 200, `"certificates":[{"name":"shop.test","source":"acme"}]`)
	e.ca.Holding.Store(false)
	leaf := e.awaitCertificate("shop.test", nil)

	e.start().wantCertificate(leaf)
	e.domains = "shop.test, blog.test" // its order shows that the node has been at work since the restart
	e.reload()
	e.awaitCertificate("blog.test", nil)
	wantCount(t, "orders", &e.ca.Orders, 2)
	wantCount(t, "accounts", &e.ca.Accounts, 1)
}

func TestOnlyTheConfiguredNamesAreOrdered(t *testing.T) {
	t.Parallel()
	e := newEdgeAndAuthority(t, 0)
	wildcard := acmetest.Pair{Names: []string{"*.shop.test"}}.Write(t)
	e.domains, e.tlsKeys = `shop.test, "shop.test:8443", 127.0.0.1, "[::1]:8443", www.shop.test`, wildcard.YAML()
	e.start()
	for _, name := range []string{"stranger.test", "service-door.test", "www.shop.test"} {
		if _, err := e.fetch(name); err == nil {
			t.Fatalf("%s has the authority's certificate", name)
		}
	}
	e.awaitCertificate("shop.test", nil)
	if status := e.Admin("/status", "").Body; strings.Count(status, `"source":"acme"`) != 1 {
		t.Fatalf("want one ordered certificate in %s", status)
	}
	wantCount(t, "orders", &e.ca.Orders, 1)

	e.domains = "www.shop.test"
	e.reload()
	if status := e.Admin("/status", "").Body; strings.Contains(status, `"source":"acme"`) {
		t.Fatalf("a removed domain is still kept: %s", status)
	}
}

func TestARenewalUnderLoadFailsNoRequest(t *testing.T) {
	t.Parallel()
	e := newEdgeAndAuthority(t, 3*time.Second).start()
	first := e.awaitCertificate("shop.test", nil)
	var visitors sync.WaitGroup
	for range 4 {
		visitors.Go(func() {
			for renewed, deadline := 0, time.Now().Add(time.Minute); renewed < 5; time.Sleep(20 * time.Millisecond) {
				leaf, err := e.fetch("shop.test")
				if err != nil || time.Now().After(deadline) {
					t.Errorf("a request failed, or no renewal came: %v", err)
					return
				}
				if !leaf.Equal(first) {
					renewed++
				}
			}
		})
	}
	visitors.Wait()
}

func TestAFailedRenewalShowsLongBeforeTheExpiry(t *testing.T) {
	t.Parallel()
	e := newEdgeAndAuthority(t, 0).start()
	leaf := e.awaitCertificate("shop.test", nil)
	wantText(t, e.Admin("/metrics", ""), 200, `pagekiln_certificate_ok{name="shop.test"} 1`)

	e.ca.Refusing.Store(true)
	e.ca.AskToRenew(leaf)
	e.reload()
	testkit.Eventually(t, "the warning", func() bool { return strings.Contains(e.Admin("/status", "").Body, "could not be renewed") })
	wantText(t, e.Admin("/status", ""), 200, "too many orders")
	wantText(t, e.Admin("/metrics", ""), 200, `pagekiln_certificate_ok{name="shop.test"} 0`)
	wantText(t, e.Admin("/metrics", ""), 200, fmt.Sprintf(`pagekiln_certificate_expiry_timestamp_seconds{name="shop.test"} %g`, float64(leaf.NotAfter.Unix())))
	if log := e.Log(); !strings.Contains(log, "the certificate could not be renewed") || !strings.Contains(log, "retry_in=1m") {
		t.Fatal("the log lacks the failure, or the pause after a refusal")
	}
	e.wantCertificate(leaf)

	e.ca.Refusing.Store(false)
	e.reload()
	e.awaitCertificate("shop.test", leaf)
	wantText(t, e.Admin("/metrics", ""), 200, `pagekiln_certificate_ok{name="shop.test"} 1`)
}

const challengeFolder = "/.well-known/acme-challenge/"

// Each kind of challenge is the only one that can succeed. For two nodes, it goes to the one that did not order.
func TestEachChallengeIsAnsweredByAnyNode(t *testing.T) {
	t.Parallel()
	for kind, only := range map[string]func(*edge) acmetest.Options{
		"http-01":     func(e *edge) acmetest.Options { return acmetest.Options{HTTP: e.Addr} },
		"tls-alpn-01": func(e *edge) acmetest.Options { return acmetest.Options{TLS: e.tlsAddr} },
	} {
		t.Run(kind+" on one node", func(t *testing.T) {
			t.Parallel()
			e := newEdge(t)
			e.ca = acmetest.Start(t, only(e))
			e.start().awaitCertificate("shop.test", nil)
			wantText(t, e.Get(challengeFolder+"the-origins-own", "Host: shop.test"), 200, "the page")
		})
		t.Run(kind+" on two", func(t *testing.T) {
			t.Parallel()
			a, b := newEdge(t), newEdge(t)
			ca := acmetest.Start(t, only(b))
			startTwo(ca, sharedRedis(t), a, b)
			b.wantCertificate(a.awaitCertificate("shop.test", nil))
			wantCount(t, "certificates", &ca.Issued, 1)
		})
	}
}

// sharedRedis has a user with no more than the manual's permissions.
func sharedRedis(t *testing.T) *redistest.Server {
	redis := redistest.Start(t)
	redis.AddUser(redistest.LeastACL(t)...)
	return redis
}

func (e *edge) join(ca *acmetest.Authority, redis *redistest.Server) *edge {
	e.ca, e.more = ca, fmt.Sprintf("redis: {addr: %q, username: pagekiln, password: secret}", redis.Addr)
	return e.start()
}

// startTwo starts b while a's order waits, and returns when b has a certificate.
func startTwo(ca *acmetest.Authority, redis *redistest.Server, a, b *edge) *x509.Certificate {
	ca.Holding.Store(true)
	a.join(ca, redis)
	testkit.Eventually(a.t, "the order", func() bool { return ca.Orders.Load() > 0 })
	b.join(ca, redis)
	ca.Holding.Store(false)
	return b.awaitCertificate("shop.test", nil)
}

func TestAClusterOrdersOnceAndOutlastsItsRedis(t *testing.T) {
	t.Parallel()
	redis, a, b := sharedRedis(t), newEdge(t), newEdgeAndAuthority(t, 0)
	ca := b.ca
	first := startTwo(ca, redis, a, b)
	a.wantCertificate(first)
	wantCount(t, "orders", &ca.Orders, 1)

	ca.AskToRenew(first)
	b.reload()
	a.reload()
	renewed := b.awaitCertificate("shop.test", first)
	a.awaitCertificate("shop.test", first)
	a.wantCertificate(renewed)

	stored := func() string {
		return strings.Trim(redis.Command("KEYS", "pagekiln:acme:*:certificate:shop.test"), "[] \n\"")
	}
	if value := redis.Command("GET", stored()); len(value) < 1000 || strings.Contains(value, `"key"`) || strings.Contains(value, "PRIVATE") {
		t.Fatalf("Redis holds %q under %q", value, stored())
	}
	redis.Command("FLUSHALL")
	a.reload()
	testkit.Eventually(t, "the certificate to be written back", func() bool { return stored() != "" })
	c := newEdge(t).join(ca, redis)
	c.awaitCertificate("shop.test", nil)
	c.wantCertificate(renewed)

	redis.Kill()
	c.start().wantCertificate(renewed)
	wantCount(t, "orders", &ca.Orders, 2)
	wantCount(t, "accounts", &ca.Accounts, 1)
}

func TestANodeOrdersAloneIfRedisIsFull(t *testing.T) {
	t.Parallel()
	redis, e := sharedRedis(t), newEdgeAndAuthority(t, 0)
	redis.Command("CONFIG", "SET", "maxmemory", "1")
	e.join(e.ca, redis).awaitCertificate("shop.test", nil)
	if !strings.Contains(e.Log(), "certificates cannot be shared through Redis") {
		t.Fatal("the log does not say so")
	}
}
