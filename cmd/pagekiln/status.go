package main

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/recache"
)

func statusCommand() *cobra.Command {
	var flags clientFlags
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a running node's members, pool, queues and stores",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			s, err := flags.connect(cmd)
			if err != nil {
				return err
			}
			if flags.json {
				return printJSON(cmd.OutOrStdout(), s.node)
			}
			return printStatus(cmd.OutOrStdout(), s.node)
		},
	}
	flags.addTo(cmd)
	return cmd
}

func printStatus(out io.Writer, s admin.Status) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	pick := func(holds bool, yes, no string) string {
		if holds {
			return yes
		}
		return no
	}
	usage := func(used, limit int64) string {
		return humanize.IBytes(uint64(used)) + pick(limit > 0, " of "+humanize.IBytes(uint64(limit)), "")
	}
	fmt.Fprintf(w, "node\t%s, version %s, %s, up %s\n", s.Node, s.Version, pick(s.Ready, "ready", "not ready"), s.Time.Sub(s.Started).Round(time.Second))
	fmt.Fprintf(w, "requests\t%d, of which %d from cache and %d with a 5xx\n", s.Totals.Requests, s.Totals.Hits, s.Totals.Errors)
	fmt.Fprintf(w, "chrome\t%d of %d tabs busy, %d waiting; %d renders; browsers: %d\n", s.Pool.Busy, s.Pool.Tabs, s.Pool.Queued, s.Totals.Renders, s.Pool.Browsers)
	var lanes []string
	for _, lane := range recache.Lanes {
		lanes = append(lanes, fmt.Sprintf("%d %s", s.Queues.Counts[lane], lane))
	}
	fmt.Fprintf(w, "queues\t%s%s\n", pick(s.Queues.Error == "", strings.Join(lanes, ", "), printable(s.Queues.Error)), pick(s.Queues.Paused, "; paused", ""))
	fmt.Fprintf(w, "index\t%s, %s\n", s.Stores.Index, pick(s.Stores.IndexUp, "up", "down"))
	if s.Stores.PurgeDoubt != "" {
		fmt.Fprintf(w, "purges\tin doubt: %s\n", printable(s.Stores.PurgeDoubt))
	}
	fmt.Fprintf(w, "memory\t%s; hot pages: %d\n", usage(s.Stores.MemoryBytes, s.Stores.MemoryLimit), s.Stores.HotPages)
	fmt.Fprintf(w, "disk\t%s\n", usage(s.Stores.DiskBytes, s.Stores.DiskLimit))
	if s.Stores.S3 {
		fmt.Fprintf(w, "s3\t%d waiting, %d errors\n", s.Stores.S3Queued, s.Stores.S3Errors)
	}
	for _, warning := range s.RedisWarnings {
		fmt.Fprintf(w, "warning\t%s\n", printable(warning))
	}
	for _, c := range s.Certificates {
		fmt.Fprintf(w, "certificate\t%s (%s), %s\n", printable(c.Name), c.Source, pick(c.Expires.IsZero(), "not obtained yet", "valid until "+c.Expires.Format(time.RFC3339)))
		if c.Warning != "" {
			fmt.Fprintf(w, "warning\t%s: %s\n", printable(c.Name), printable(c.Warning))
		}
	}
	printProblemStatus(w, s.Problems)
	printCrawlerStatus(w, s)
	for _, m := range s.Members {
		fmt.Fprintf(w, "member\t%s %v, %d of %d tabs busy%s\n", printable(m.ID), m.Roles, m.Busy, m.Tabs, pick(m.Self, " (this node)", pick(m.Up, "", " (not answering)")))
	}
	for _, h := range s.Hosts {
		fmt.Fprintf(w, "host %d\t%s\n", h.ID, strings.Join(h.Domains, ", "))
		for _, server := range h.Servers {
			fmt.Fprintf(w, "origin\thost %d: %s %s%s%s\n", h.ID, printable(server.Address), server.State,
				pick(server.Since.IsZero(), "", " since "+server.Since.Format(time.RFC3339)), pick(server.Error == "", "", ": "+printable(server.Error)))
		}
	}
	for _, g := range s.PatientGroups {
		fmt.Fprintf(w, "patient\thost %d, dimension %d: %s since %s, as %s differed\n", g.HostID, g.DimensionID, printable(g.Paths), g.Since.Format(time.RFC3339), printable(g.URL))
	}
	for _, e := range s.EndlessRequests {
		fmt.Fprintf(w, "endless\thost %d: %s %s, not waited for since %s\n", e.HostID, printable(e.Pattern), e.Kind, e.Since.Format(time.RFC3339))
	}
	return w.Flush()
}

func printProblemStatus(w io.Writer, p admin.ProblemStatus) {
	switch {
	case !p.Enabled:
		fmt.Fprintln(w, "problems\toff")
	case p.Error != "":
		fmt.Fprintf(w, "problems\t%s\n", printable(p.Error))
	default:
		open := 0
		for _, c := range p.Open {
			open += c.Problems
		}
		fmt.Fprintf(w, "problems\t%d open; %s; renders since the start: %d checked, %d dropped\n", open, humanize.IBytes(uint64(p.Bytes)), p.Checked, p.Dropped)
	}
	for _, c := range p.Open {
		fmt.Fprintf(w, "problem\thost %d: %s of the kind %s, in %s\n", c.HostID,
			english.Plural(c.Problems, printable(string(c.Severity)), ""), printable(string(c.Kind)), english.Plural(c.Groups, "group", ""))
	}
	for _, warning := range []string{p.Warning, p.WebhookWarning} {
		if warning != "" {
			fmt.Fprintf(w, "warning\t%s\n", printable(warning))
		}
	}
}

func printCrawlerStatus(w io.Writer, s admin.Status) {
	if h := s.History; h.Enabled {
		fmt.Fprintf(w, "history\t%s; visits since the start: %d written, %d dropped\n", humanize.IBytes(uint64(h.Bytes)), h.Written, h.Dropped)
	} else {
		fmt.Fprintln(w, "history\toff")
	}
	if s.History.Warning != "" {
		fmt.Fprintf(w, "warning\t%s\n", printable(s.History.Warning))
	}
	if !s.Verification.Enabled {
		fmt.Fprintln(w, "verify\toff")
		return
	}
	fetched := 0
	for _, source := range s.Verification.Sources {
		if !source.Fetched.IsZero() {
			fetched++
		}
	}
	fmt.Fprintf(w, "verify\ton; lists and key directories: %d of %d fetched\n", fetched, len(s.Verification.Sources))
	for _, source := range s.Verification.Sources {
		if source.Warning != "" {
			fmt.Fprintf(w, "warning\t%s: %s\n", printable(source.URL), printable(source.Warning))
		}
	}
}
