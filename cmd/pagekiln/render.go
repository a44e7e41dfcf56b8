package main

import (
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render"
	"github.com/pagekiln/pagekiln/internal/siteaudit"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

var renderFormats = []string{"html", "markdown", "png", "har"}

func renderCommand() *cobra.Command {
	var file, format, dimension string
	var secondOpinion bool
	cmd := &cobra.Command{
		Use:   "render URL",
		Short: "Render one page to standard output",
		Long: "Render one page to standard output, and report on standard error how it went.\n" +
			"Nothing is stored. The exit status is 1 if there is no page, or the site answers with a server error.\n" +
			"With --verify it is also 1 if the two renders differ.",
		Example: `  pagekiln render http://localhost:3000/
  pagekiln render -c pagekiln.yaml --dimension mobile --format png https://example.com/ > page.png
  pagekiln render --verify http://localhost:3000/`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if !slices.Contains(renderFormats, format) {
				return fmt.Errorf("--format %q: must be one of %s", format, strings.Join(renderFormats, ", "))
			}
			cfg, job, err := planRender(file, args[0], dimension)
			if err != nil {
				return err
			}
			job.Markdown = format == "markdown"
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			r, err := render.New(render.Options{Config: cfg, Token: rand.Text()})
			if err != nil {
				return err
			}
			defer r.Close()
			if secondOpinion {
				return verify(ctx, r, cfg, job, cmd.OutOrStdout(), cmd.ErrOrStderr())
			}
			c, err := r.Capture(ctx, cfg, job, format == "png")
			if err != nil {
				return err
			}
			printReport(cmd.ErrOrStderr(), c.Snapshot)
			if err := writeCapture(cmd.OutOrStdout(), c, format); err != nil {
				return err
			}
			if c.Status >= http.StatusInternalServerError {
				return fmt.Errorf("the site answered %d", c.Status)
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&format, "format", "html", "what to write: "+strings.Join(renderFormats, ", "))
	cmd.Flags().StringVarP(&file, "config", "c", "", "use the hosts and rules of this `FILE`")
	cmd.Flags().StringVar(&dimension, "dimension", "", "the dimension's `NAME` (default: the rule's, else the first that renders)")
	cmd.Flags().BoolVar(&secondOpinion, "verify", false, "render patiently too, and write what the quick render got wrong in place of the page")
	cmd.MarkFlagsMutuallyExclusive("verify", "format")
	return cmd
}

// planRender finds the URL's host in the file or, with no file, makes one for it.
func planRender(file, url, dimension string) (cfg *config.Config, job page.Job, err error) {
	u, err := urlkey.Split([]byte(url))
	if err != nil {
		return nil, job, fmt.Errorf("%q: %w", url, err)
	}
	cfg, err = siteaudit.LoadConfig(file, string(u.Authority))
	if err != nil {
		return nil, job, err
	}
	cfg.Chrome.PoolSize = 1
	host, err := cfg.HostOf(url)
	if err != nil {
		return nil, job, err
	}
	job, err = siteaudit.JobFor(host, url, dimension)
	return cfg, job, err
}

func printReport(w io.Writer, s *page.Snapshot) {
	r := s.Report
	fmt.Fprintf(w, "status %d in %s, ended: %s\n", s.Status, r.Took.Round(time.Millisecond), r.Ended)
	if to := s.Header.Get("Location"); to != "" {
		fmt.Fprintf(w, "location: %q\n", to)
	}
	if r.Degraded != "" {
		fmt.Fprintln(w, "degraded:", r.Degraded)
	}
	for _, line := range r.Console {
		fmt.Fprintln(w, "console:", printable(line))
	}
	for _, line := range r.Failed {
		fmt.Fprintln(w, "failed:", printable(line))
	}
}

func writeCapture(w io.Writer, c *render.Capture, format string) error {
	out := c.Body
	switch format {
	case "har":
		return printJSON(w, c.HAR(buildVersion()))
	case "markdown":
		out = c.Markdown
	case "png":
		out = c.PNG
	}
	if out == nil && format != "html" {
		return fmt.Errorf("there is no page to give as %s: the render ended with %q", format, c.Report.Ended)
	}
	_, err := w.Write(out)
	return err
}
