package render

import (
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
)

func TestPagesReachNoPrivateAddress(t *testing.T) {
	var reached atomic.Int32
	private := httptest.NewUnstartedServer(http.NotFoundHandler())
	private.Config.ConnState = func(net.Conn, http.ConnState) { reached.Add(1) }
	private.Start()
	defer private.Close()
	secret := filepath.Join(t.TempDir(), "secret.txt")
	if err := os.WriteFile(secret, []byte("on the disk"), 0o600); err != nil {
		t.Fatal(err)
	}
	addr := private.Listener.Addr().String()
	_, port, _ := net.SplitHostPort(addr)

	s := newSite(t)
	s.public = "http://shop.example"
	s.file("/bounce", http.StatusFound, "", "Location", private.URL)
	s.script("/worker.js", `fetch('`+private.URL+`', {mode: 'no-cors'}).then(() => 'reached', () => 'refused').then(postMessage)`)
	r := s.render(s.add(shell(
		fmt.Sprintf(`<iframe src="%[1]s"></iframe><iframe src="file://%[2]s"></iframe><script src="%[1]s/a.js"></script><link rel="preconnect" href="%[1]s">`, private.URL, secret),
		`const tries = ['http://`+addr+`', 'https://`+addr+`', 'http://localhost:`+port+`', '/bounce', 'file://`+secret+`']
			.map(url => fetch(url, {mode: 'no-cors'}).then(() => 'reached', () => 'refused'))
		tries.push(new Promise(r => { new Worker('/worker.js').onmessage = e => r(e.data) }))
		tries.push(new Promise(r => Object.assign(new WebSocket('ws://`+addr+`'), {onopen: () => r('reached'), onerror: () => r('refused')})))
		Promise.all(tries).then(all => put(all.filter(x => x === 'refused').length))`,
	))).settled().has("[7]").lacks("on the disk")
	if reached.Load() != 0 {
		t.Error("the private listener saw a connection")
	}
	if !strings.Contains(strings.Join(r.Report.Failed, "\n"), "private-address "+private.URL) {
		t.Errorf("the refusals are not reported: %q", r.Report.Failed)
	}
}

func TestOnlyTheSiteGetsTheRenderersFields(t *testing.T) {
	other := newSite(t)
	other.file("/closed", http.StatusOK, "not for other sites")
	s := newSite(t, `render: {allowed_private_hosts: ["`+other.Listener.Addr().String()+`"]}`)
	job := s.job(s.add(shell("", `ask('own'); fetch('`+other.URL+`/say/other').then(r => r.text()).then(put)
		fetch('`+other.URL+`/closed').then(r => r.text()).then(put, () => put('web security'))`)))
	job.Header = page.Header{{Name: "Authorization", Value: "Bearer x"}}
	s.run(job).settled().has("[other]", "[web security]")

	fields := func(r *http.Request) string {
		return r.Header.Get("X-Edge-Render") + "," + r.Header.Get("X-Prerender") + "," + r.Header.Get("Authorization") + "," + r.Header.Get("X-Forwarded-Proto")
	}
	for _, r := range s.requests("/") {
		if fields(r) != testToken+",1,Bearer x,https" || r.Host != "shop.example" || !strings.Contains(r.UserAgent(), "Prerender") {
			t.Errorf("the site was asked for %s%s with %v", r.Host, r.URL, r.Header)
		}
	}
	for _, r := range other.requests("/") {
		if fields(r) != ",,," || r.Method != http.MethodGet {
			t.Errorf("another site got %s %s with %v", r.Method, r.URL, r.Header)
		}
	}
}

func TestBlockedRequestsNeverLeave(t *testing.T) {
	s := newSite(t, `render: {blocked_patterns: ["*/ads/*"], blocked_resource_types: [Image, Media, Font]}`)
	for _, s.public = range []string{"https://shop.example", "http://shop.example"} {
		s.render(s.add(shell(`<img src="/blocked/a" onerror="this.remove()"><video src="/blocked/v" autoplay></video><script src="/ads/a.js"></script>
			<style>@font-face {font-family: f; src: url(/blocked/f.woff2)} body {font-family: f}</style>`,
			`put('up'); navigator.sendBeacon('/blocked/visit'); addEventListener('pagehide', () => fetch('/blocked/leaving', {keepalive: true}))`,
		))).settled().has(`<img src="/blocked/a"`)
		s.waitForWipe()
	}
	for _, r := range append(s.requests("/blocked"), s.requests("/ads")...) {
		t.Errorf("the site was asked for %s", r.URL)
	}
}

func TestARenderIsNotCountedAsAVisit(t *testing.T) {
	s := newSite(t)
	// The tracker's name is given to the site itself, so that nothing leaves loopback if it is let through.
	var err error
	s.cfg, err = config.Parse("test.yaml", []byte("hosts: [{id: 1, domain: [shop.example, www.google-analytics.com], origin: '"+s.URL+"'}]"))
	if err != nil {
		t.Fatal(err)
	}
	s.show(`fetch('https://www.google-analytics.com/g/collect', {mode: 'no-cors'}).catch(() => put('blocked'))`).settled().has("[blocked]")
	if len(s.requests("/g/collect")) != 0 {
		t.Error("the tracker was called")
	}
}

func TestAnOriginsCertificateIsVerified(t *testing.T) {
	s := newSite(t)
	secure := httptest.NewUnstartedServer(s.ServeMux)
	secure.Config.ErrorLog = log.New(io.Discard, "", 0)
	secure.StartTLS()
	defer secure.Close()
	ca := filepath.Join(t.TempDir(), "ca.pem")
	if err := os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	path := s.add(shell("", `ask('secure').then(put)`))
	trust := func(caFile string) {
		var err error
		if s.cfg, err = config.Parse("test.yaml", fmt.Appendf(nil, "hosts: [{id: 1, domain: shop.example, origin: %q, origin_ca_file: %q}]", secure.URL, caFile)); err != nil {
			t.Fatal(err)
		}
	}
	trust("")
	if _, err := s.try(path); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("an unknown certificate: %v", err)
	}
	trust(ca)
	s.render(path).settled().has("[secure]")
}
