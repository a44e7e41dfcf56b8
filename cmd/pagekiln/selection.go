package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/textfile"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

// selection says which pages a command is for.
type selection struct {
	host       string
	dimensions []string
	lists      []string
}

func (sel *selection) addTo(cmd *cobra.Command) {
	cmd.Flags().StringVar(&sel.host, "host", "", "the host's `ID` or domain, where no URL names it")
	cmd.Flags().StringSliceVar(&sel.dimensions, "dimension", nil, "only these dimensions, by `NAME` or id")
	cmd.Flags().StringArrayVarP(&sel.lists, "file", "f", nil, "read URLs from this `FILE`, one to a line; - is standard input")
}

// urlsByHost reads and checks every URL before any is acted on.
func (sel *selection) urlsByHost(cmd *cobra.Command, s session, args []string) (map[int][]string, error) {
	byHost, lists := map[int][]string{}, sel.lists
	add := func(url string) error {
		host, err := sel.hostOf(s, url)
		if err != nil {
			return fmt.Errorf("%.200q: %w", url, err)
		}
		byHost[host] = append(byHost[host], url)
		return nil
	}
	for _, arg := range args {
		if arg == "-" {
			lists = append(lists, arg)
		} else if err := add(arg); err != nil {
			return nil, err
		}
	}
	for _, name := range lists {
		if err := readList(cmd, name, add); err != nil {
			return nil, err
		}
	}
	return byHost, nil
}

func readList(cmd *cobra.Command, name string, add func(url string) error) error {
	in := cmd.InOrStdin()
	if name == "-" {
		name = "standard input"
	} else {
		f, err := os.Open(name)
		if err != nil {
			return err
		}
		defer f.Close()
		in = f
	}
	return textfile.Lines(in, func(line int, text string) error {
		if err := add(text); err != nil {
			return fmt.Errorf("%s:%d: %w", name, line, err)
		}
		return nil
	})
}

func (sel *selection) hostOf(s session, url string) (int, error) {
	if textfile.Garbled(url) {
		return 0, textfile.ErrNotUTF8
	}
	host, err := s.node.HostOf(url)
	if err != nil || sel.host == "" {
		return host, err
	}
	if named, err := sel.namedHost(s); err != nil || named != host {
		return 0, cmp.Or(err, fmt.Errorf("belongs to host %d, not to --host %s", host, sel.host))
	}
	return host, nil
}

// namedHost returns the host of --host, or the only one there is.
func (sel *selection) namedHost(s session) (int, error) {
	if sel.host == "" && len(s.node.Hosts) == 1 {
		return s.node.Hosts[0].ID, nil
	}
	if sel.host == "" {
		return 0, errors.New("say which host is meant, with --host ID or --host DOMAIN")
	}
	domain, port, _ := urlkey.AppendHost(nil, []byte(sel.host))
	if port != 0 {
		domain = fmt.Appendf(domain, ":%d", port)
	}
	for _, h := range s.node.Hosts {
		if strconv.Itoa(h.ID) == sel.host || slices.Contains(h.Domains, string(domain)) {
			return h.ID, nil
		}
	}
	return 0, fmt.Errorf("--host: the gateway has no host %q; pagekiln status lists them", sel.host)
}

// scopes turns --dimension into ids, for each host.
func (sel *selection) scopes(s session, hosts []int) (scopes []admin.Scope, err error) {
	for _, h := range s.node.Hosts {
		if !slices.Contains(hosts, h.ID) {
			continue
		}
		scope := admin.Scope{HostID: h.ID}
		for _, name := range sel.dimensions {
			i := slices.IndexFunc(h.Dimensions, func(d admin.Dimension) bool { return d.Name == name || strconv.Itoa(d.ID) == name })
			if i < 0 {
				return nil, fmt.Errorf("--dimension: host %d has no dimension %q", h.ID, name)
			}
			scope.DimensionIDs = append(scope.DimensionIDs, h.Dimensions[i].ID)
		}
		scopes = append(scopes, scope)
	}
	return scopes, nil
}

// batches splits URLs into requests that keep within the node's limits.
func (s session) batches(urls []string) (all [][]string) {
	const envelopeRoom = 256
	for len(urls) > 0 {
		n, size := 0, int64(envelopeRoom)
		for ; n < min(len(urls), s.node.MaxURLs); n++ {
			quoted, _ := json.Marshal(urls[n]) // a string cannot fail
			size += int64(len(quoted)) + 1
			if size > s.node.MaxBytes && n > 0 {
				break
			}
		}
		all, urls = append(all, urls[:n]), urls[n:]
	}
	return all
}
