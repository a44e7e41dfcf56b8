package gateway

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/urlkey"
	"github.com/pagekiln/pagekiln/internal/varnish"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// challengePath is where a certificate authority asks for a token (RFC 8555, section 8.3).
const challengePath = "/.well-known/acme-challenge/"

// answerForHTTPS answers this gateway's ACME challenges, and redirects plain HTTP.
// It is for the proxy door.
func (x *Exchange) answerForHTTPS() bool {
	if !x.gateway.helpsHTTPS || x.event.Door != page.Proxy {
		return false
	}
	authority, path := wire.Bytes(x.sentHost), wire.View(x.url.Path)
	if token, ok := strings.CutPrefix(path, challengePath); ok {
		return x.answerChallenge(authority, token) // never redirected: the origin may have an ACME client of its own
	}
	if string(x.url.Scheme) == "https" || !x.gateway.settings.TLS.Redirect {
		return false
	}
	// Health checks and purge plugins follow no redirect, and no URL can name the target "*".
	if path == "/health" || path == "/ready" || varnish.IsPurge(x.Method) || x.Target == "*" {
		return false
	}
	location := "https://" + nameOf(authority)
	if port := x.gateway.settings.TLS.PublicPort(); port != 443 {
		location += ":" + strconv.Itoa(port)
	}
	// 308 keeps the method and the body, which 301 does not (RFC 9110, section 15.4).
	return x.answerItself(http.StatusPermanentRedirect, page.Header{{Name: "Location", Value: location + x.Target}}, "this site is served over HTTPS")
}

func (x *Exchange) answerChallenge(authority []byte, token string) bool {
	if x.Method != http.MethodGet {
		return false
	}
	proof, ours := x.gateway.options.Certificates.Proof(nameOf(authority), token)
	return ours && x.answerItself(http.StatusOK, uncached, proof)
}

// answerItself answers before classify has given the access log the URL.
func (x *Exchange) answerItself(status int, fields page.Header, text string) bool {
	x.logURLAsSent()
	return x.reply.text(status, fields, text)
}

func (x *Exchange) logURLAsSent() {
	x.key = fill.AppendQueryAsSent(x.key, x.url)
	x.event.URL = x.key
}

// nameOf returns a Host without its port.
func nameOf(authority []byte) string {
	name, _, _ := urlkey.AppendHost(nil, authority)
	return wire.View(name)
}
