package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/config"
)

// clientFlags say how to reach a node's admin API, and how to print its answers.
type clientFlags struct {
	file, addr, key string
	json            bool
}

func (f *clientFlags) addTo(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&f.file, "config", "c", "", "take the address and key from this configuration `FILE`")
	cmd.Flags().StringVar(&f.addr, "admin", "", "`ADDR` or URL of the admin API (default $PAGEKILN_ADMIN, then admin.listen)")
	cmd.Flags().StringVar(&f.key, "key", "", "the admin `KEY` (default $PAGEKILN_KEY, then internal.auth_key, then the generated one)")
	cmd.Flags().BoolVar(&f.json, "json", false, "print the result as JSON")
}

// session is a client, with what its node said of itself.
type session struct {
	*admin.Client
	node admin.Status
}

func (f *clientFlags) connect(cmd *cobra.Command) (s session, err error) {
	cfg := config.Defaults()
	if f.file != "" {
		if cfg, err = config.Load(f.file); err != nil {
			return s, err
		}
	}
	key := cmp.Or(f.key, os.Getenv("PAGEKILN_KEY"))
	if key == "" {
		if key, err = admin.ReadKey(cfg); err != nil {
			return s, fmt.Errorf("no admin key (%w): give -c FILE, --key or $PAGEKILN_KEY, or run this in the gateway's folder", err)
		}
	}
	s.Client = admin.NewClient(cmp.Or(f.addr, os.Getenv("PAGEKILN_ADMIN"), cfg.Admin.Listen), strings.TrimSpace(key))
	s.node, err = s.Status(cmd.Context())
	return s, err
}

func printJSON[T any](out io.Writer, v T) error {
	e := json.NewEncoder(out)
	e.SetIndent("", "  ")
	e.SetEscapeHTML(false)
	return e.Encode(v)
}

// printable keeps text from a site or a file from sending commands to the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, text)
}
