package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/cespare/xxhash/v2"
	"github.com/spf13/cobra"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

const googlebot = "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)"

func checkCommand() *cobra.Command {
	var file, userAgent string
	cmd := &cobra.Command{
		Use:   "check -c FILE [URL]",
		Short: "List the faults of a configuration, or show what it does for a URL",
		Args:  cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			cfg, err := config.Load(file)
			if err != nil {
				return fmt.Errorf("the configuration is not valid:\n%w", err)
			}
			for _, notice := range cfg.Notices {
				fmt.Fprintln(cmd.ErrOrStderr(), "notice:", notice)
			}
			noticeMissingSockets(cmd.ErrOrStderr(), cfg)
			if len(args) == 1 {
				return explain(cmd.OutOrStdout(), cfg, args[0], userAgent)
			}
			fmt.Fprintln(cmd.OutOrStdout(), "The configuration is valid.")
			for _, h := range cfg.Hosts {
				fmt.Fprintf(cmd.OutOrStdout(), "host %d: %s; URL rules: %d\n", h.ID, strings.Join(h.Domains, ", "), len(h.Rules))
				if h.Origin != nil {
					fmt.Fprintf(cmd.OutOrStdout(), "  origin: %s\n", h.ServerList)
				}
			}
			return nil
		},
	}
	cmd.Flags().StringVarP(&file, "config", "c", "", "the configuration file")
	cmd.Flags().StringVar(&userAgent, "user-agent", googlebot, "who asks for the URL")
	_ = cmd.MarkFlagRequired("config") // the flag exists
	return cmd
}

// noticeMissingSockets finds no fault, since a file may be checked on another machine.
func noticeMissingSockets(out io.Writer, cfg *config.Config) {
	for _, h := range cfg.Hosts {
		for _, server := range h.Servers {
			path, isSocket := config.SocketPath(server)
			if !isSocket {
				continue
			}
			if info, err := os.Stat(path); err != nil {
				fmt.Fprintf(out, "notice: host %d: origin: %v\n", h.ID, err)
			} else if info.Mode().Type() != os.ModeSocket {
				fmt.Fprintf(out, "notice: host %d: origin: %s is not a socket\n", h.ID, path)
			}
		}
	}
}

// explain prints what each open door would do for the URL.
func explain(out io.Writer, cfg *config.Config, url, userAgent string) error {
	host, err := cfg.HostOf(url)
	if err != nil {
		return err
	}
	keyURL, rule, err := host.Resolve(url)
	if err != nil {
		return err
	}
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "host\t%d (%s)\nurl\t%s\n", host.ID, host.Domains[0], keyURL)
	if host.Origin != nil {
		fmt.Fprintf(w, "origin\t%s\n", host.ServerList)
	}
	if rule.Source == "" {
		fmt.Fprintln(w, "rule\tnone matches; the host's settings apply")
	} else {
		fmt.Fprintf(w, "rule\t%s (%s)\n", strings.Join(rule.Match, ", "), rule.Source)
	}
	parts, _ := urlkey.Split([]byte(keyURL))
	exempt := !parts.HasQuery && crawler.Exempts(parts.Path)
	visitor := host.Classify([]byte(userAgent))
	how := "by unmatched_dimension"
	if visitor.Matched {
		how = "by match_ua"
	}
	explainCrawler(w, visitor.Crawler)
	fmt.Fprintf(w, "dimension\t%s, %s\n", visitor.Dimension.Name, how)
	for door, open := range [page.Doors]bool{page.Proxy: host.Origin != nil, page.Service: host.RenderKey != "" || host.Origin == nil} {
		if !open {
			continue
		}
		switch action, dim := rule.Decide(visitor, page.Door(door)); {
		case dim.Action == config.ActionStatus:
			fmt.Fprintf(w, "action\tstatus 403 at the %s door: the dimension is blocked\n", page.Door(door))
		case action == config.ActionStatus:
			fmt.Fprintf(w, "action\tstatus %d at the %s door\n", rule.Status.Code, page.Door(door))
		case visitor.Crawler != nil && visitor.Crawler.Budget.Block && !exempt:
			fmt.Fprintf(w, "action\tstatus 403 at the %s door: the crawler is blocked\n", page.Door(door))
		default:
			key := keyURL
			if action == config.ActionBypass {
				key = host.BypassURL(url, keyURL, rule)
			}
			fmt.Fprintf(w, "action\t%s at the %s door, in dimension %d (%s)\n", action, page.Door(door), dim.ID, dim.Name)
			fmt.Fprintf(w, "key\t%s\n", redisconn.EntryKey(page.Key{Host: host.ID, Dim: dim.ID, Hash: xxhash.Sum64String(key)}))
		}
	}
	fmt.Fprintln(w)
	for _, v := range rule.Values() {
		fmt.Fprintf(w, "%s\t%s\n", v.Key, v.Value)
	}
	return w.Flush()
}

func explainCrawler(w io.Writer, c *crawler.Crawler) {
	if c == nil {
		fmt.Fprintln(w, "crawler\tnone")
		return
	}
	fmt.Fprintf(w, "crawler\t%s\npurpose\t%s\nbudget\t%s\n", c.Name, c.Purpose, c.Budget)
}
