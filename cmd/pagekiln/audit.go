package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/net/http/httpguts"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/siteaudit"
	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
)

const maxConcurrency = 64

var errGateFailed = errors.New("the audit fails")

// auditFlags are the command's flags. Those that need no parsing go straight to the options.
type auditFlags struct {
	options                     siteaudit.Options
	gate                        siteaudit.Gate
	format                      string
	outputs                     []string
	headers, skip, mute, failOn []string
}

func auditCommand() *cobra.Command {
	var f auditFlags
	cmd := &cobra.Command{
		Use:   "audit URL",
		Short: "Crawl a site, and say what is wrong with its pages",
		Long: "Crawl a site from its sitemaps and links, render each page, and say what is wrong with it and what a\n" +
			"crawler without JavaScript misses. URL is a page or a sitemap. It needs no gateway and no file.\n" +
			"The exit status is 3 if --fail-on is met, and 1 if the audit could not run or stopped early.",
		Example: `  pagekiln audit example.com
  pagekiln audit http://localhost:3000/ -o report.html -o run.json
  pagekiln audit staging.example.com --compare run.json --fail-on error --only-new`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			f.options.URL = args[0]
			err := f.parse()
			if err != nil {
				return err
			}
			return f.run(cmd)
		},
	}
	set, o := cmd.Flags(), &f.options
	set.SortFlags = false
	set.StringArrayVarP(&f.outputs, "output", "o", nil, "also write the report to this `FILE`, which ends in .html, .json or .txt; may be repeated")
	set.StringVar(&f.format, "format", "text", "what to write to standard output: text, json, html")
	set.IntVar(&o.MaxPages, "max-pages", 500, "most URLs to ask for, files and redirects included")
	set.Float64Var(&o.Rate, "rate", 4, "most pages a second; 0 for no limit")
	set.IntVar(&o.Concurrency, "concurrency", 2, "renders at once")
	set.BoolVar(&o.IgnoreRobots, "ignore-robots", false, "disregard the rules and the Crawl-delay of robots.txt")
	set.StringArrayVar(&f.skip, "skip", nil, "leave out the paths that match this `PATTERN`, such as '/search*'; may be repeated")
	set.StringArrayVarP(&f.headers, "header", "H", nil, "send this `'NAME: VALUE'`, to the site alone; may be repeated")
	set.StringArrayVar(&f.mute, "mute", nil, "do not report this `KIND[=PATTERN]`, such as 'no-title=/embed/*'; may be repeated")
	set.StringSliceVar(&f.failOn, "fail-on", nil, "exit with 3 on a problem of these `KINDS`; also error, or warning or any for every kind")
	set.StringVar(&o.Compare, "compare", "", "say what is new and what is fixed since the run saved in this JSON `FILE`")
	set.BoolVar(&f.gate.OnlyNew, "only-new", false, "let --fail-on count only what is new since --compare")
	set.StringVarP(&o.ConfigFile, "config", "c", "", "use the hosts and rules of this `FILE`")
	set.StringVar(&o.Dimension, "dimension", "", "the dimension's `NAME` (default: the rule's, else the first that renders)")
	return cmd
}

func (f *auditFlags) parse() (err error) {
	o := &f.options
	switch {
	case auditWriters[f.format] == nil:
		return fmt.Errorf("--format %q: must be one of text, json, html", f.format)
	case o.MaxPages < 1:
		return errors.New("--max-pages must be at least 1")
	case !(o.Rate >= 0): // or not a number
		return errors.New("--rate must be pages a second, such as 0.5 or 10, or 0 for no limit")
	case o.Concurrency < 1 || o.Concurrency > maxConcurrency:
		return fmt.Errorf("--concurrency must be from 1 to %d", maxConcurrency)
	case f.gate.OnlyNew && (o.Compare == "" || len(f.failOn) == 0):
		return errors.New("--only-new needs both --compare and --fail-on")
	}
	f.gate.Kinds, err = siteaudit.ParseFailOn(f.failOn...)
	if err != nil {
		return fmt.Errorf("--fail-on %w", err)
	}
	o.Skip, err = siteaudit.ParsePaths(f.skip...)
	if err != nil {
		return fmt.Errorf("--skip %w", err)
	}
	for _, text := range f.mute {
		mute, err := siteaudit.ParseMute(text)
		if err != nil {
			return fmt.Errorf("--mute %w", err)
		}
		o.Mute = append(o.Mute, mute)
	}
	for i, text := range f.headers {
		name, value, found := strings.Cut(text, ":")
		value = strings.TrimSpace(value)
		if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return fmt.Errorf("--header number %d is not of the form 'Name: value'", i+1) // its text may be a secret
		}
		o.Header = append(o.Header, page.Field{Name: name, Value: value})
	}
	return nil
}

func (f *auditFlags) run(cmd *cobra.Command) error {
	for _, name := range f.outputs {
		err := checkOutput(name)
		if err != nil {
			return err
		}
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // so that a second Ctrl-C ends the process at once
	// A reader that leaves early, such as head, must not end the process before it has cleaned up.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	progress := newAuditProgress(cmd.ErrOrStderr())
	f.options.Progress = progress.draw
	err := siteaudit.Run(ctx, f.options, func(r *report.Report) error {
		progress.clear()
		return errors.Join(f.write(cmd, r), f.verdict(r))
	})
	progress.clear()
	if err == nil || errors.Is(err, errGateFailed) {
		return err
	}
	lines := strings.Split(err.Error(), "\n") // they may quote the site
	for i, line := range lines {
		lines[i] = report.Printable(line)
	}
	return errors.New(strings.Join(lines, "\n"))
}

func (f *auditFlags) verdict(r *report.Report) error {
	failing, noun := f.gate.Failing(r), "problem"
	if f.gate.OnlyNew {
		noun = "new problem"
	}
	switch {
	case failing > 0:
		return fmt.Errorf("%w: %s under --fail-on %s", errGateFailed, report.Counted(failing, noun), strings.Join(f.failOn, ","))
	case r.Partial != "":
		return errors.New("the audit stopped early: " + r.Partial)
	}
	return nil
}
