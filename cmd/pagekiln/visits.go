package main

import (
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/history"
)

const (
	visitsInTable = 50   // unless --limit says otherwise
	visitsPerCall = 1000 // the most that the API gives
)

type visits struct {
	clientFlags
	host, url, from, to                    string
	crawlers, purposes, verdicts, statuses []string
	limit                                  int
	csv                                    bool
}

func visitsCommand() *cobra.Command {
	var v visits
	cmd := &cobra.Command{
		Use:   "visits",
		Short: "List crawlers' visits to all nodes, newest first",
		Example: `  pagekiln visits --crawler Googlebot --status 4xx,5xx --from 7d
  pagekiln visits --url https://example.com/pricing
  pagekiln visits --verdict impostor --json
  pagekiln visits --from 2026-03-01 --to 2026-03-31 --csv > march.csv`,
		Args: cobra.NoArgs,
		RunE: v.run,
	}
	v.addTo(cmd)
	flags := cmd.Flags()
	flags.StringVar(&v.host, "host", "", "only the host with this `ID` or domain")
	flags.StringVar(&v.url, "url", "", "only the page with this `URL`")
	flags.StringSliceVar(&v.crawlers, "crawler", nil, "only these crawlers, by `NAME`")
	flags.StringSliceVar(&v.purposes, "purpose", nil, "only crawlers with this `PURPOSE`: search, ai-training, ai-search, user-agent, preview or seo-tool")
	flags.StringSliceVar(&v.verdicts, "verdict", nil, "only visits with this `VERDICT`: verified, impostor or unknown")
	flags.StringSliceVar(&v.statuses, "status", nil, "only answers with this `STATUS`, such as 404 or 5xx")
	flags.StringVar(&v.from, "from", "", "only from this `TIME` on: RFC 3339, a date in UTC, Unix seconds, or an age such as 7d")
	flags.StringVar(&v.to, "to", "", "only before this `TIME`, or up to the end of this date")
	flags.IntVar(&v.limit, "limit", 0, fmt.Sprintf("print at most `N` visits; 0 is all (default %d in the table, else all)", visitsInTable))
	flags.BoolVar(&v.csv, "csv", false, "print the result as CSV")
	return cmd
}

func (v *visits) run(cmd *cobra.Command, _ []string) error {
	var out visitWriter
	switch {
	case v.limit < 0:
		return errors.New("--limit: must be a number of visits, or 0 for all")
	case v.csv && v.json:
		return errors.New("give either --csv or --json")
	case v.csv:
		out = visitCSV{cmd.OutOrStdout()}
	case v.json:
		out = visitJSON{cmd.OutOrStdout()}
	default:
		out = visitTable{cmd.OutOrStdout()}
		if !cmd.Flags().Changed("limit") {
			v.limit = visitsInTable
		}
	}
	s, err := v.connect(cmd)
	if err != nil {
		return err
	}
	parameters, err := v.parameters(s)
	if err != nil {
		return err
	}
	return v.export(cmd, s, parameters, out)
}

// parameters turns ages into times, by the node's clock, so that the period stays put during a long export.
func (v *visits) parameters(s session) (url.Values, error) {
	p := url.Values{"url": {v.url}, "crawler": v.crawlers, "purpose": v.purposes, "verdict": v.verdicts, "status": v.statuses}
	if v.host != "" {
		id, err := (&selection{host: v.host}).namedHost(s)
		if err != nil {
			return nil, err
		}
		p.Set("host_id", strconv.Itoa(id))
	}
	setTime := func(name, text string, parse func(string, time.Time) (time.Time, error)) error {
		if text == "" {
			return nil
		}
		t, err := parse(text, s.node.Time)
		if err != nil {
			return fmt.Errorf("--%s: %w", name, err)
		}
		p.Set(name, t.Format(time.RFC3339Nano))
		return nil
	}
	return p, errors.Join(setTime("from", v.from, admin.ParseFrom), setTime("to", v.to, admin.ParseTo))
}

// export follows the cursors, and holds one answer at a time.
func (v *visits) export(cmd *cobra.Command, s session, parameters url.Values, out visitWriter) error {
	notes := visitNotes{out: cmd.ErrOrStderr(), unseen: slices.Clone(v.crawlers)}
	printed, more := 0, true
	for more && (v.limit == 0 || printed < v.limit) {
		wanted := visitsPerCall
		if v.limit > 0 {
			wanted = min(wanted, v.limit-printed)
		}
		parameters.Set("limit", strconv.Itoa(wanted))
		list, err := s.Visits(cmd.Context(), parameters)
		if err != nil && printed > 0 {
			return fmt.Errorf("after %d visits: %w", printed, err)
		} else if err != nil {
			return err
		}
		if err := out.write(list.Items, printed); err != nil {
			return err
		}
		notes.take(list)
		printed, more = printed+len(list.Items), list.Cursor != ""
		parameters.Set("cursor", list.Cursor)
	}
	if err := out.end(printed); err != nil {
		return err
	}
	if more {
		fmt.Fprintf(notes.out, "notice: these are the latest %d; --limit 0 prints all\n", printed)
	}
	notes.end()
	return nil
}

// visitNotes says what an export lacks, each thing once.
type visitNotes struct {
	out     io.Writer
	missing []string // the nodes that have been named
	dropped int64
	unseen  []string // the names of --crawler that no visit has had
}

func (n *visitNotes) take(list history.VisitList) {
	for _, node := range list.Missing {
		if !slices.Contains(n.missing, node.ID) {
			n.missing = append(n.missing, node.ID)
			fmt.Fprintf(n.out, "warning: visits to node %s are missing: %s\n", printable(node.ID), printable(node.Why))
		}
	}
	n.dropped = max(n.dropped, list.Dropped) // each answer counts the whole period
	for _, visit := range list.Items {
		n.unseen = slices.DeleteFunc(n.unseen, func(name string) bool { return strings.EqualFold(strings.TrimSpace(name), visit.Crawler) })
	}
}

func (n *visitNotes) end() {
	if n.dropped > 0 {
		fmt.Fprintf(n.out, "warning: %d visits of this period were dropped, and cannot be listed\n", n.dropped)
	}
	builtIn := crawler.NewCatalogue(nil).Names()
	for _, name := range n.unseen {
		if nearest := config.Nearest(strings.TrimSpace(name), builtIn); !strings.EqualFold(nearest, strings.TrimSpace(name)) {
			fmt.Fprintf(n.out, "notice: no visit here is by %q, which is no built-in name; the nearest is %s\n", name, nearest)
		}
	}
}
