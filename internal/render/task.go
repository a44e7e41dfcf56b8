package render

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render/egress"
)

// task is a job with its settings looked up and its document fetched.
type task struct {
	job      page.Job
	rule     *config.Rule
	persona  persona
	site     *egress.Site
	fragment string // of the address that the tab opens
	picture  bool

	document *egress.Document
	timeout  time.Duration // what is left of render.timeout; waiting for a tab does not count
}

func newTask(client *egress.Client, cfg *config.Config, job page.Job) (*task, error) {
	host := cfg.HostByID(job.Host)
	if host == nil {
		return nil, fmt.Errorf("no enabled host has id %d", job.Host)
	}
	t, dimension := &task{job: job}, host.DimensionByID(job.Dim)
	if dimension == nil {
		return nil, fmt.Errorf("host %d has no dimension %d", job.Host, job.Dim)
	}
	var err error
	if _, t.rule, err = host.Resolve(job.URL); err != nil {
		return nil, fmt.Errorf("cannot render %s: %w", job.URL, err)
	}
	address, fragment := unescapeFragment(job.URL)
	if host.UseOriginName { // the origin's address stands in for the public one, scheme and all
		_, rest, _ := strings.Cut(address, "://")
		address = host.Origin.Scheme + "://" + rest
	}
	u, err := egress.ParseURL(address)
	if err != nil {
		return nil, fmt.Errorf("cannot render %s: %w", job.URL, err)
	}
	t.fragment, t.persona = fragment, newPersona(dimension, &t.rule.Render, job.Header)
	t.site = &egress.Site{Client: client, Config: cfg, Host: host, Rules: &t.rule.Render, Tracking: &t.rule.TrackingParams, URL: u, Header: job.Header}
	t.timeout = min(t.rule.Render.Timeout, cfg.Chrome.Render.MaxTimeout)
	return t, nil
}

// unescapeFragment splits off the fragment. By the AJAX crawling scheme, crawlers
// ask for #!state as ?_escaped_fragment_=state.
func unescapeFragment(address string) (_, fragment string) {
	const name = "_escaped_fragment_"
	if at := strings.IndexByte(address, '#'); at >= 0 {
		return address[:at], address[at:]
	}
	base, query, _ := strings.Cut(address, "?")
	pairs := strings.Split(query, "&")
	i := slices.IndexFunc(pairs, func(pair string) bool { return pair == name || strings.HasPrefix(pair, name+"=") })
	if i < 0 {
		return address, ""
	}
	if _, state, _ := strings.Cut(pairs[i], "="); state != "" {
		if decoded, err := url.PathUnescape(state); err == nil {
			state = decoded
		}
		fragment = "#!" + state
	}
	if pairs = slices.Delete(pairs, i, i+1); len(pairs) > 0 {
		base += "?" + strings.Join(pairs, "&")
	}
	return base, fragment
}

func (t *task) claim() cdp.Claim {
	return cdp.Claim{Group: t.job.Host, Party: t.job.Crawler, Background: t.job.Background}
}

// tabKey says which renders may follow one another in a tab. Its cache holds what
// one host served since its last purge, under one set of rules for blocking.
type tabKey struct {
	host       *config.Host // a reload makes new ones
	generation uint64
	blocking   string
	patient    bool   // such a tab has a script of its own
	touch      bool   // Chrome cannot give a tab its mouse back
	name       string // set where the visitor picks the name, and could otherwise get the site's files cached under another site's
}

func (t *task) tabKey(generation uint64) tabKey {
	r := t.site.Rules
	key := tabKey{host: t.site.Host, generation: generation, blocking: fmt.Sprintf("%q%q%q", r.BlockedResourceTypes, r.BlockedPatterns, r.AllowedPrivateHosts), patient: t.isPatient()}
	key.touch = t.persona.dimension.Mobile
	if key.host.AnyHost {
		key.name = t.site.URL.Host
	}
	return key
}

func (t *task) fetch(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	started := time.Now()
	header := t.persona.header()
	if t.job.Header.Has("Accept-Language") {
		header.Del("Accept-Language") // the site gets the caller's, as it was written
	}
	t.document, err = t.site.Fetch(ctx, header)
	t.timeout -= time.Since(started)
	return err
}

// withoutBrowser returns the document as it is if it needs no browser, and otherwise nil.
func (t *task) withoutBrowser() *Capture {
	d := t.document
	var ended string
	switch {
	case d.Status >= http.StatusInternalServerError || d.Status == http.StatusRequestTimeout:
		ended = EndedOriginError
	case d.IsRedirect():
		ended = EndedRedirect
	case !d.IsHTML() || !page.HasBody(d.Status):
		ended = EndedNotHTML
	default:
		return nil
	}
	s := t.snapshot(d, "Content-Type", "Content-Encoding", "Content-Disposition")
	s.Body, s.Report.Ended, s.WithoutTab = d.Body, ended, true
	return &Capture{Snapshot: s, exchanges: []egress.Exchange{d.Exchange()}}
}
