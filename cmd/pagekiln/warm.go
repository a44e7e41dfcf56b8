package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/recache"
)

type warm struct {
	clientFlags
	selection
	sitemaps      []string
	priority      string
	force, noWait bool
}

// warmed is the result of the warm command.
type warmed struct {
	Enqueued  int               `json:"entries_enqueued"`
	Unchanged int               `json:"urls_unchanged"`
	Skipped   int               `json:"urls_skipped"`
	Problems  []string          `json:"problems"`
	Failures  []admin.QueuedJob `json:"failures"`

	refused int // sitemaps
}

func warmCommand() *cobra.Command {
	var w warm
	cmd := &cobra.Command{
		Use:   "warm [URL...]",
		Short: "Render pages ahead of the crawlers",
		Long:  "Queue pages to be rendered, and wait for them. Interrupting the command leaves them queued.",
		Example: `  pagekiln warm https://example.com/ https://example.com/pricing
  pagekiln warm --file urls.txt
  pagekiln warm --sitemap https://example.com/sitemap.xml`,
		RunE: w.run,
	}
	w.clientFlags.addTo(cmd)
	w.selection.addTo(cmd)
	cmd.Flags().StringArrayVar(&w.sitemaps, "sitemap", nil, "take the pages of the sitemap at this `URL`")
	cmd.Flags().BoolVar(&w.force, "force", false, "with --sitemap, take unchanged pages too")
	cmd.Flags().StringVar(&w.priority, "priority", "", "high or normal (default normal for a sitemap, else high)")
	cmd.Flags().BoolVar(&w.noWait, "no-wait", false, "return once the pages are queued")
	return cmd
}

func (w *warm) run(cmd *cobra.Command, args []string) error {
	if len(args)+len(w.lists)+len(w.sitemaps) == 0 {
		if isTerminal(os.Stdin) {
			return errors.New("say what to warm: URLs, --file, --sitemap, or a list on standard input")
		}
		args = []string{"-"}
	}
	lane := recache.Lane(w.priority)
	if lane == "" && len(w.sitemaps) > 0 {
		lane = recache.Normal
	} else if lane == "" {
		lane = recache.High
	}
	s, err := w.connect(cmd)
	if err != nil {
		return err
	}
	result := warmed{Problems: []string{}, Failures: []admin.QueuedJob{}}
	hosts, err := w.enqueue(cmd, s, args, lane, &result)
	if err != nil && result.Enqueued > 0 {
		return fmt.Errorf("after %d entries were queued: %w", result.Enqueued, err)
	} else if err != nil {
		return err
	}
	if !w.noWait {
		p := progress{session: s, hosts: hosts, lane: lane, out: os.Stderr, total: result.Enqueued}
		if result.Failures, err = p.await(cmd.Context()); err != nil {
			return err
		}
	}
	return w.report(cmd, result)
}

func (w *warm) enqueue(cmd *cobra.Command, s session, args []string, lane recache.Lane, result *warmed) (hosts []int, err error) {
	urls, err := w.urlsByHost(cmd, s, args)
	if err != nil {
		return nil, err
	}
	sitemaps := map[int][]string{}
	for _, url := range w.sitemaps {
		host, err := w.hostOf(s, url)
		if err != nil {
			return nil, fmt.Errorf("--sitemap %q: %w", url, err)
		}
		sitemaps[host] = append(sitemaps[host], url)
	}
	if len(urls)+len(sitemaps) == 0 {
		return nil, errors.New("the list holds no URL")
	}
	scopes, err := w.scopes(s, slices.AppendSeq(slices.Collect(maps.Keys(urls)), maps.Keys(sitemaps)))
	for _, scope := range scopes {
		hosts = append(hosts, scope.HostID)
		for _, batch := range s.batches(urls[scope.HostID]) {
			done, err := s.Recache(cmd.Context(), admin.RecacheRequest{Scope: scope, URLs: batch, Priority: lane})
			if err != nil {
				return nil, err
			}
			result.Enqueued += done.Entries
			result.Skipped += done.Skipped
		}
		for _, url := range sitemaps[scope.HostID] {
			done, err := s.Sitemap(cmd.Context(), admin.SitemapRequest{Scope: scope, URL: url, Priority: lane, Force: w.force})
			if err != nil {
				return nil, err
			}
			result.Enqueued += done.Enqueued
			result.Unchanged += done.Unchanged
			result.Skipped += done.Skipped
			result.refused += done.Refused
			result.Problems = append(result.Problems, done.Problems...)
		}
	}
	return hosts, err
}

func (w *warm) report(cmd *cobra.Command, r warmed) (err error) {
	if out := cmd.OutOrStdout(); w.json {
		err = printJSON(out, r)
	} else {
		for _, problem := range r.Problems {
			fmt.Fprintln(out, "skipped:", printable(problem))
		}
		for _, job := range r.Failures {
			fmt.Fprintf(out, "failed: %s (dimension %d): %s\n", printable(job.URL), job.DimensionID, printable(job.Error))
		}
		fmt.Fprintf(out, "Entries queued: %d; failed: %d. URLs unchanged: %d; skipped: %d.\n", r.Enqueued, len(r.Failures), r.Unchanged, r.Skipped)
	}
	var faults []string
	if len(r.Failures) > 0 {
		faults = append(faults, fmt.Sprintf("entries that failed: %d", len(r.Failures)))
	}
	if r.refused > 0 {
		faults = append(faults, fmt.Sprintf("sitemaps that were refused: %d", r.refused))
	}
	if faults != nil {
		return errors.New(strings.Join(faults, "; "))
	}
	return err
}
