// Package policy decides whether a response may be stored, under which variant
// and for how long, and whether a stored one may answer a request. It has no
// I/O and no clock. What runs on a hit allocates nothing. It imports config,
// page and wire.
package policy

import (
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// maxLifetime caps every lifetime, so that sums of them cannot overflow
// (RFC 9111, section 1.2.2).
const maxLifetime = (1 << 31) * time.Second

// delta is a directive's number of seconds. One that is present but cannot be
// read counts as zero, which makes a response stale (RFC 9111, section 4.2.1).
type delta struct {
	set bool
	d   time.Duration
}

func (v *delta) read(arg string) {
	if v.set {
		return // the first one counts
	}
	v.set = true
	v.d, _ = seconds(strings.Trim(arg, `"`))
}

func seconds(s string) (time.Duration, bool) {
	n, ok := wire.Digits(s)
	return time.Duration(min(n, int64(maxLifetime/time.Second))) * time.Second, ok
}

// directives is a Cache-Control field, of a request or a response.
type directives struct {
	noStore, noCache, private, public   bool
	mustRevalidate, proxyRevalidate     bool
	noTransform, mustUnderstand         bool
	onlyIfCached                        bool
	maxAge, sMaxAge, maxStale, minFresh delta
	staleWhileRevalidate, staleIfError  delta
	// targeted is set where CDN-Cache-Control stands in for Cache-Control and Expires.
	targeted bool
}

func parseDirectives(h page.Header, field string) (d directives) {
	for member := range wire.Members(h, field) {
		name, arg, _ := strings.Cut(member, "=")
		d.add(wire.Trim(name), arg)
	}
	return d
}

// add takes in one directive. private and no-cache with a list of fields are
// read as the plain forms, which RFC 9111 allows.
func (d *directives) add(name, arg string) {
	is := page.Field{Name: name}.Is
	switch {
	case is("max-age"):
		d.maxAge.read(arg)
	case is("s-maxage"):
		d.sMaxAge.read(arg)
	case is("no-store"):
		d.noStore = true
	case is("no-cache"):
		d.noCache = true
	case is("private"):
		d.private = true
	case is("public"):
		d.public = true
	case is("must-revalidate"):
		d.mustRevalidate = true
	case is("proxy-revalidate"):
		d.proxyRevalidate = true
	case is("no-transform"):
		d.noTransform = true
	case is("must-understand"):
		d.mustUnderstand = true
	case is("only-if-cached"):
		d.onlyIfCached = true
	case is("stale-while-revalidate"):
		d.staleWhileRevalidate.read(arg)
	case is("stale-if-error"):
		d.staleIfError.read(arg)
	case is("min-fresh"):
		d.minFresh.read(arg)
	case is("max-stale") && arg == "":
		d.maxStale = delta{true, maxLifetime}
	case is("max-stale"):
		d.maxStale.read(arg)
	}
}

// responseDirectives reads CDN-Cache-Control where it is present and well formed, and
// otherwise Cache-Control (RFC 9213, section 2.2).
func responseDirectives(h page.Header) directives {
	general := parseDirectives(h, "Cache-Control")
	d := directives{targeted: true, noTransform: general.noTransform}
	found := false
	for member := range wire.Members(h, "CDN-Cache-Control") {
		member, _, _ = strings.Cut(member, ";") // parameters mean nothing here
		name, arg, hasArg := strings.Cut(member, "=")
		if !dictionaryMember(name, arg, hasArg) {
			return general
		}
		found = true
		if arg != "?0" { // a structured field's way to write false
			d.add(name, arg)
		}
	}
	if !found {
		return general
	}
	return d
}

// dictionaryMember reports whether name=arg can stand in a structured field
// (RFC 8941, section 3.2), with a number wherever a directive takes seconds.
func dictionaryMember(name, arg string, hasArg bool) bool {
	if name == "" || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789_-.*") != "" || strings.ContainsAny(name, " \t") {
		return false
	}
	if name == "max-age" || name == "s-maxage" || strings.HasPrefix(name, "stale-") {
		_, ok := wire.Digits(arg)
		return ok
	}
	return !hasArg || arg != "" && arg[0] != ' '
}

// sharesAuthorized reports whether the response may be shared although a
// request carries Authorization (RFC 9111, section 3.5).
func (d *directives) sharesAuthorized() bool {
	return d.public || d.mustRevalidate || d.sMaxAge.set
}

// forbidsStale reports whether the response must be validated once it is stale.
func (d *directives) forbidsStale() bool {
	return d.noCache || d.mustRevalidate || d.proxyRevalidate || d.sMaxAge.set
}
