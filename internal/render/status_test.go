package render

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestAStatusKeepsTheFieldsThatExplainIt(t *testing.T) {
	s := newSite(t)
	for status, name := range map[int]string{401: "WWW-Authenticate", 405: "Allow", 429: "Retry-After", 503: "Retry-After", 201: "Location"} {
		for _, kind := range []string{"html", "plain"} {
			path := fmt.Sprint("/", kind, status)
			s.file(path, status, "sorry", "Content-Type", "text/"+kind, name, "7", "X-Other", "1")
			s.render(path).answers(status, name, "7", "X-Other", "").has("sorry")
		}
	}
}

func TestABarePercentIsFetchedAsABrowserWould(t *testing.T) {
	s := unstartedSite(t)
	// This server takes what net/http would refuse.
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		target := strings.ReplaceAll(r.RequestURI, "~", "%")
		if strings.HasPrefix(target, "/api") {
			fmt.Fprint(w, r.Method, target, r.ContentLength)
			return
		}
		fmt.Fprint(w, shell("", `put(location.pathname + location.search + ' `+target+`')
			for (const body of ['GET /% HTTP/1.1\r\n'.repeat(5000), null]) {
				fetch('/api/5%/%2f%25?%', { method: 'POST', body, headers: { 'X-Long': 'é%'.repeat(20000) } }).then(r => r.text()).then(put)
			}`))
	}))
	server.Listener = tildeListener{server.Listener}
	s.start(server)
	s.configure()
	for _, s.public = range []string{"https://shop.example", "http://shop.example"} {
		s.render("/50%-off/%?a=%").answers(http.StatusOK).settled().
			has("[/50%-off/%?a=% /50%-off/%?a=%]", "[POST/api/5%/%2f%25?%85000]", "[POST/api/5%/%2f%25?%0]")
	}
}

func TestARequestThatTheProxyCannotTakeFailsAlone(t *testing.T) {
	newSite(t).show(`const slow = fetch('/say/whole?after=100ms', { method: 'POST' }).then(r => r.text())
		fetch('/say/x', { headers: { 'X-Odd': 'a\x01b' } }).catch(() => put('refused')).then(() => slow).then(put)`).has("[refused][whole]")
}

func TestARedirectThatLeadsBackIsFollowed(t *testing.T) {
	s := newSite(t)
	page := func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, shell("", `put(location.search + document.cookie)`))
	}
	// gate shows the page to whoever has a cookie, and sends the others elsewhere.
	gate := func(path string, status int, to, cookie string) {
		s.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			if len(r.Cookies()) > 0 {
				page(w, r)
				return
			}
			w.Header().Set("Set-Cookie", cookie)
			http.Redirect(w, r, to, status)
		})
	}
	gate("/self", http.StatusMovedPermanently, "/self", "lang=en")
	s.render("/self").answers(http.StatusOK, "Set-Cookie", "").settled().has("[lang=en]")

	gate("/through", http.StatusFound, "/auth/start", "")
	s.file("/auth/start", http.StatusFound, "", "Location", "end", "Set-Cookie", "step=1")
	s.file("/auth/end", http.StatusSeeOther, "", "Location", "/through", "Set-Cookie", "guest=1; Path=/; Secure")
	s.render("/through").answers(http.StatusOK).has("[guest=1]")

	s.HandleFunc("/order", func(w http.ResponseWriter, r *http.Request) {
		if r.URL.RawQuery != "z=1&a=2" {
			http.Redirect(w, r, "/order?z=1&a=2", http.StatusMovedPermanently)
			return
		}
		page(w, r)
	})
	s.render("/order?a=2&z=1").answers(http.StatusOK).has("[?z=1&amp;a=2]")
	s.render(s.add(shell("", `if (location.search === '?z=1&a=2') put('own order'); else location.replace('?z=1&a=2')`)) + "?a=2&z=1").
		answers(http.StatusOK).has("[own order]")

	gate("/away", http.StatusFound, "/self", "lang=en")
	s.render("/away").answers(http.StatusFound, "Location", "/self")
	s.file("/loop", http.StatusFound, "", "Location", "/loop")
	s.render("/loop").answers(http.StatusFound, "Location", "/loop")
	s.file("/old", http.StatusMovedPermanently, "", "Location", "/new")
	s.render("/old").answers(http.StatusMovedPermanently, "Location", "/new")
	if loops, moved := len(s.requests("/loop")), len(s.requests("/new")); loops != 1 || moved != 0 {
		t.Errorf("a loop cost %d requests, and the new home of a page %d", loops, moved)
	}
}

func TestMetasHoldForAPageThatThenMoves(t *testing.T) {
	s := newSite(t)
	moves := func(script string) result {
		return s.show(`const meta = (name, content) => document.head.append(Object.assign(document.createElement('meta'), { name: 'prerender-' + name, content }));` + script)
	}
	const to = "https://shop.example/new"
	moves(`meta('status-code', 301); location.replace('/never')`).answers(http.StatusMovedPermanently, "Location", "https://shop.example/never")
	moves(`meta('status-code', 301); meta('header', 'Location: /newer'); location.replace('/new')`).answers(http.StatusMovedPermanently, "Location", "/newer")
	moves(`ask('x').then(() => { location.href = '/new'; meta('status-code', 308) })`).answers(http.StatusPermanentRedirect, "Location", to)
	moves(`meta('status-code', 404); location.replace('/new')`).answers(http.StatusNotFound, "Location", "")
	moves(`meta('status-code', 200); location.replace('/new')`).answers(http.StatusFound, "Location", to)
	s.render(s.add(`<meta name="prerender-status-code" content="301"><meta http-equiv="refresh" content="0; url=/new">`)).answers(http.StatusMovedPermanently, "Location", to)
}

func TestWhatAReloadBringsInPlaceOfThePageIsNoSnapshot(t *testing.T) {
	s := newSite(t)
	reloads := func(path string, then http.HandlerFunc) string {
		s.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			if len(r.Cookies()) > 0 {
				then(w, r)
				return
			}
			fmt.Fprint(w, shell("", `document.cookie = 'ok=1'; location.reload()`))
		})
		return path
	}
	other := s.add("another page")
	s.render(reloads("/moves", http.RedirectHandler(other, http.StatusFound).ServeHTTP)).answers(http.StatusFound, "Location", other).lacks("another page")
	if r := s.render(reloads("/gone", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusGone) })).answers(http.StatusGone); len(r.Body) > 0 {
		t.Errorf("an empty answer became %s", r.describe())
	}
	if _, err := s.try(reloads("/fails", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })); !errors.Is(err, errNotThePage) {
		t.Errorf("got %v", err)
	}
}

func TestXHTMLIsRendered(t *testing.T) {
	s := newSite(t)
	s.file("/x", http.StatusOK, `<html xmlns="http://www.w3.org/1999/xhtml"><head><title>X</title></head><body><p/>
		<script>document.querySelector('p').append('[' + document.contentType + ']')</script></body></html>`, "Content-Type", "application/xhtml+xml")
	s.render("/x").answers(http.StatusOK, "Content-Type", "text/html; charset=utf-8").settled().has("[application/xhtml+xml]")
}

// tildeListener turns each % that a server reads into ~.
type tildeListener struct{ net.Listener }

type tildeConn struct{ net.Conn }

func (l tildeListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	return tildeConn{c}, err
}

func (c tildeConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	copy(p, bytes.ReplaceAll(p[:n], []byte("%"), []byte("~")))
	return n, err
}
