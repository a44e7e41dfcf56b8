// Package siteaudit crawls a site, renders its pages and says what is wrong with them: it is
// the work of `pagekiln audit`. What it learns of each page goes to a temporary folder, so its
// memory does not grow with the site. It may import render, history and the packages below them.
package siteaudit

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history/problems"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render"
	"github.com/pagekiln/pagekiln/internal/render/egress"
	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
)

// Options say what to audit, and within which limits.
type Options struct {
	URL        string      // of a page or a sitemap; it may lack its scheme
	ConfigFile string      // optional
	Dimension  string      // optional
	Header     page.Header // for the site alone

	MaxPages     int     // URLs to ask for, files and redirects included
	Rate         float64 // pages a second; 0 for no limit
	Concurrency  int
	IgnoreRobots bool
	Skip         Paths
	Mute         []Mute

	Compare  string         // the file of an earlier run's JSON; optional
	Progress func(Progress) // called from one goroutine at a time; optional
}

// Progress says how far an audit is.
type Progress struct {
	Site   string
	Delay  time.Duration // that robots.txt asks for between pages
	Done   int
	Total  int           // as far as is known, within MaxPages
	Paused time.Duration // what is left of a pause that the site asked for
}

// Run audits a site, and calls use with the report, which cannot be read once use has returned.
// If ctx ends after a page was seen, the report is a partial one. Without a page there is an error.
func Run(ctx context.Context, o Options, use func(*report.Report) error) error {
	folder, err := os.MkdirTemp("", "pagekiln-audit-")
	if err != nil {
		return folderError(err)
	}
	defer os.RemoveAll(folder)
	c := &crawl{Options: o, began: time.Now(), store: openStore(filepath.Join(folder, "audit.db"))}
	defer c.store.conn.Close()
	saved, err := keepSaved(o.Compare, folder)
	if err != nil {
		return err
	}
	err = c.collect(ctx, folder)
	if ctx.Err() != nil && c.summary.Pages == 0 {
		return errors.New("interrupted before any page was seen")
	}
	if err != nil {
		return err
	}
	comparison, err := c.compare(saved)
	r := c.report(comparison)
	err = cmp.Or(err, c.store.Err())
	if err != nil {
		return err
	}
	if c.summary.Pages == 0 {
		return whyNoPage(r)
	}
	return use(r)
}

// collect crawls the site, and leaves its pages and their problems in the store.
func (c *crawl) collect(ctx context.Context, folder string) error {
	origins := origin.New(config.Defaults().Server.OriginPoolSize)
	defer origins.Close()
	token := rand.Text()
	plain, err := egress.NewClient(token, origins)
	if err != nil {
		return err
	}
	defer plain.Close()
	c.client = client{egress: plain, pace: &c.pace, header: c.Header}
	if c.Rate > 0 {
		c.pace.keepGap(time.Duration(min(1/c.Rate, math.MaxInt32) * float64(time.Second)))
	}
	c.start, err = c.findStart(ctx)
	if err != nil {
		return err
	}
	if c.pace.keepGap(c.start.robots.Delay) {
		c.note("robots.txt asks for %v between pages (Crawl-delay), which --ignore-robots overrides.", c.start.robots.Delay)
	}
	c.renderer, err = render.New(render.Options{Config: c.config, Token: token, Origins: origins, SkipFiles: true})
	if err != nil {
		return err
	}
	defer c.renderer.Close()
	c.book = problems.Open(problems.Options{
		Config: func() *config.Config { return c.config },
		Path:   filepath.Join(folder, "problems.db"),
		Log:    slog.New(slog.DiscardHandler),
	})
	defer c.book.Close()

	err = c.run(ctx)
	if err != nil {
		return err
	}
	return c.judge(context.WithoutCancel(ctx))
}

// configure finds the start's host in the file or, with no file, makes one for it.
func (c *crawl) configure(s *start) (err error) {
	c.config, err = LoadConfig(c.ConfigFile, s.domains...)
	if err != nil {
		return err
	}
	c.host, err = c.config.HostOf(s.address)
	if err != nil {
		return fmt.Errorf("%s: %w; add it to a host there, or leave out --config", c.ConfigFile, err)
	}
	job, err := JobFor(c.host, s.address, c.Dimension)
	if err != nil {
		return err
	}
	// A gateway's own size, retention and webhook are not for an audit.
	c.config.Chrome.PoolSize, c.config.Chrome.TabsPerBrowser, c.config.Chrome.QueueSize = 1, c.Concurrency, c.Concurrency
	c.config.Problems = config.Audit{Enabled: true, Keep: 365 * 24 * time.Hour, MaxSize: 1 << 40}
	for _, d := range c.host.Dimensions {
		d.RenderUA = cmp.Or(c.Header.Get("User-Agent"), d.RenderUA)
	}
	c.client.config, c.client.host, c.client.userAgent = c.config, c.host, c.host.DimensionByID(job.Dim).RenderUA
	c.client.base, err = egress.ParseURL(s.origin + "/")
	return err
}
