package siteaudit

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render/egress"
	"github.com/pagekiln/pagekiln/internal/sitemap"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

const (
	// robotsToken is the name by which robots.txt can address the audit. It is part of the User-Agent.
	robotsToken  = "pagekiln"
	maxStartHops = 10
)

// start is where the crawl begins, once the redirects of the user's URL have been followed.
type start struct {
	origin    string // scheme://host
	address   string
	isSitemap bool
	robots    sitemap.Robots
	domains   []string // those met on the way, which all count as the site
}

// unreachableError is a request that got no answer.
type unreachableError struct {
	address string
	err     error
}

func (e unreachableError) Error() string {
	if e.isCertificate() {
		return fmt.Sprintf("the certificate of %s is not trusted (%v). If an authority of your own signed it, "+
			"give its PEM file as the host's origin_ca_file in --config", e.address, e.err)
	}
	return fmt.Sprintf("cannot reach %s (%v). Check the address, its scheme and port, and that the site is running", e.address, e.err)
}

func (e unreachableError) isCertificate() bool {
	_, is := errors.AsType[*tls.CertificateVerificationError](e.err)
	return is
}

// findStart reads the URL as a browser's address bar would: without a scheme it tries https, and then http.
func (c *crawl) findStart(ctx context.Context) (start, error) {
	typed := strings.TrimSpace(c.URL)
	hasScheme := strings.Contains(strings.SplitN(typed, "?", 2)[0], "://")
	if !hasScheme {
		typed = "https://" + strings.TrimPrefix(typed, "//")
	}
	origin, path := splitOrigin(typed)
	u, err := url.Parse(origin)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return start{}, errors.New("the URL is not the address of a site, such as example.com or http://localhost:3000/")
	}
	if u.User != nil {
		password, _ := u.User.Password()
		credentials := base64.StdEncoding.EncodeToString([]byte(u.User.Username() + ":" + password))
		c.client.header = append(slices.Clip(c.client.header), page.Field{Name: "Authorization", Value: "Basic " + credentials})
	}
	path = strings.ReplaceAll(path, " ", "%20")
	s, err := c.followStart(ctx, u.Scheme+"://"+u.Host+path)
	failure, unreachable := errors.AsType[unreachableError](err)
	isLocal := u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback()
	if !hasScheme && unreachable && !failure.isCertificate() && (isLocal || len(c.client.header) == 0) {
		return c.followStart(ctx, "http://"+u.Host+path)
	}
	return s, err
}

// followStart follows an address to the origin that serves the site. It reads each origin's robots.txt first.
func (c *crawl) followStart(ctx context.Context, address string) (s start, err error) {
	for range maxStartHops {
		err = c.enter(ctx, &s, address)
		_, path := splitOrigin(address)
		if err != nil || !s.robots.Allows(path) {
			return s, err
		}
		address = s.origin + path
		next, err := c.probe(ctx, &s, address)
		if err != nil || next == "" {
			return s, err
		}
		to, err := egress.ParseURL(next)
		if err != nil || !sameSite(to, c.client.base) && c.normalise(next) == "" {
			return s, fmt.Errorf("%s redirects to another site: %s. Audit that address or, if it asks for a login, pass one with --header", address, next)
		}
		address = next
	}
	return s, nil // the crawl reports a loop
}

// enter moves the start to an address if that is of another origin.
func (c *crawl) enter(ctx context.Context, s *start, address string) error {
	u, err := urlkey.Split([]byte(address))
	if err != nil {
		return fmt.Errorf("%s: %w", address, err)
	}
	key, pathAt, err := urlkey.AppendBase(nil, u)
	if err != nil {
		return fmt.Errorf("%s: %w", address, err)
	}
	origin := string(key[:pathAt])
	if origin == s.origin {
		return nil
	}
	_, path := splitOrigin(address)
	_, domain, _ := strings.Cut(origin, "://")
	s.origin, s.address, s.domains = origin, origin+path, append(s.domains, domain)
	err = c.configure(s)
	if err != nil {
		return err
	}
	s.robots, err = c.readRobots(ctx, origin)
	return err
}

// readRobots takes a missing file to allow everything, and a failing one to allow nothing (RFC 9309, section 2.3.1).
func (c *crawl) readRobots(ctx context.Context, origin string) (sitemap.Robots, error) {
	robots, err := sitemap.Getter(c.client.getFile).Robots(ctx, origin+"/robots.txt", robotsToken)
	status, answered := errors.AsType[sitemap.StatusError](err)
	switch {
	case c.IgnoreRobots:
		return sitemap.Robots{Sitemaps: robots.Sitemaps}, nil
	case err == nil, errors.Is(err, sitemap.ErrRedirects), answered && status < 500 && status != http.StatusTooManyRequests:
		return robots, nil
	case answered:
		return robots, fmt.Errorf("%s/robots.txt answers %d, which tells crawlers to stay away. Try again later or, if the site is yours, add --ignore-robots", origin, int(status))
	}
	return robots, unreachableError{origin + "/robots.txt", err}
}

// probe asks for an address, and returns where it redirects to. It notes whether it is a sitemap.
func (c *crawl) probe(ctx context.Context, s *start, address string) (next string, err error) {
	res, err := c.client.get(ctx, address)
	if err != nil {
		return "", unreachableError{address, err}
	}
	defer res.Body.Close()
	switch status := res.StatusCode; {
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return "", fmt.Errorf("%s answers %d. If it needs a password, pass it as user:password@ in the URL, or with --header", address, status)
	case status/100 == 3 && res.Header.Get("Location") != "":
		return urlkey.Join(address, res.Header.Get("Location")), nil
	case status == http.StatusOK:
		s.isSitemap = !isPage(res)
	}
	return "", nil
}

// isPage goes by the first bytes too, as sitemaps are often sent with a wrong type.
func isPage(res *http.Response) bool {
	kind := strings.ToLower(res.Header.Get("Content-Type"))
	head, _ := io.ReadAll(io.LimitReader(res.Body, 512)) // the crawl meets a failure again, and reports it
	if kind == "" {
		kind = http.DetectContentType(head)
	}
	return strings.Contains(kind, "html") && !strings.Contains(string(head), "<urlset") && !strings.Contains(string(head), "<sitemapindex")
}
