package main

import (
	"crypto/tls"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// goodRound is h2load's report of 1,000 bodies of 4 KiB, with 160 more requests in flight.
const goodRound = `TLS Protocol: TLSv1.3
Cipher: TLS_AES_128_GCM_SHA256
Server Temp Key: X25519 253 bits
Application protocol: h2

finished in 1.00s, 1000.00 req/s, 3.98MB/s
requests: 1000 total, 1160 started, 1000 done, 1000 succeeded, 0 failed, 0 errored, 0 timeout
status codes: 1002 2xx, 0 3xx, 0 4xx, 0 5xx
traffic: 3.98MB (4173000) total, 55.66KB (57000) headers (space savings 50.00%), 3.91MB (4098000) data
`

func TestARoundOfH2loadCountsOnlyIfItMeasuredWhatWasMeant(t *testing.T) {
	if got, err := readH2load(goodRound, http2, 4096, 160); err != nil || got != (tally{requests: 1000, bytes: 4098000}) {
		t.Errorf("a good round: %+v, %v", got, err)
	}
	for _, c := range []struct{ from, to, want string }{
		{"protocol: h2", "protocol: http/1.1", `chose "http/1.1"`},
		{"AES_128_GCM_SHA256", "AES_256_GCM_SHA384", `with "TLS_AES_256_GCM_SHA384"`},
		{"1000 succeeded, 0 failed", "999 succeeded, 1 failed", "1 of 1000 requests failed"},
		{"0 3xx", "2 3xx", "2 of 1000 requests failed"},
		{"1160 started", "1150 started", "connections were lost"},
		{"(4098000)", "(4095999)", "should have 4096 each"},
		{"(4098000)", "(8192000)", "should have 4096 each"},
		{"Application protocol: h2", "", "no protocol or no counts"},
	} {
		if _, err := readH2load(strings.Replace(goodRound, c.from, c.to, 1), http2, 4096, 160); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %q: got %v, want %q", c.to, err, c.want)
		}
	}
}

func TestAConnectionIsRefusedUnlessItSpeaksTheProtocolToBeMeasured(t *testing.T) {
	cert, err := newCertificate(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	pair, err := tls.LoadX509KeyPair(cert.file, cert.file)
	if err != nil {
		t.Fatal(err)
	}
	site := httptest.NewUnstartedServer(http.NotFoundHandler())
	site.Config.ErrorLog = log.New(io.Discard, "", 0)
	site.TLS = &tls.Config{Certificates: []tls.Certificate{pair}, NextProtos: []string{}} // no ALPN, so HTTP/1.1
	site.StartTLS()
	defer site.Close()
	_, err = (&run{ctx: t.Context()}).connectTLS(server{addr: site.Listener.Addr().String(), protocol: http2}, cert.transport(http2), "/")
	if err == nil || !strings.Contains(err.Error(), `the server chose "http/1.1"`) {
		t.Errorf("got %v from a server without HTTP/2", err)
	}
}

func TestNginxGetsTheHTTP2SyntaxOfItsVersion(t *testing.T) {
	for version, want := range map[string]bool{"1.9.15": false, "1.24.0 (Ubuntu)": false, "1.25.0": false, "1.25.1": true, "1.26.0 (Ubuntu)": true} {
		if got := hasHTTP2Directive("nginx version: nginx/" + version); got != want {
			t.Errorf("%s: got %v", version, got)
		}
	}
}

func TestATLSRowMayBeLeftOutButNotMisspeltOrHalfMeasured(t *testing.T) {
	r := &Results{Suites: []string{"tls"}}
	r.add(Key{"tls", "h2-idle", "nginx", "KiB each"}, 20)
	for work, faults := range map[string]int{"h1-idle": 0, "h2-idle": 1, "h2-idel": 1} {
		r.judge([]Target{{Suite: "tls", Work: work, Metric: "KiB each", AtMost: new(50.0)}})
		if len(r.faults()) != faults {
			t.Errorf("%s: faults %q, want %d", work, r.faults(), faults)
		}
	}
}
