package main

import (
	"errors"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/node"
)

// siteFlags are those that go with --origin.
var siteFlags = []string{"listen", "cache", "domain", "host-header", "https", "https-listen", "acme-email", "acme-directory"}

func serveCommand() *cobra.Command {
	var file string
	var site config.Flags
	cmd := &cobra.Command{
		Use:   "serve (-c FILE | --origin URL)",
		Short: "Run the gateway",
		Long:  "Run the gateway. SIGHUP reloads the configuration; SIGTERM lets running requests finish, then stops.",
		Example: `  pagekiln serve --origin http://127.0.0.1:3000
  pagekiln serve --origin http://127.0.0.1:3000 --domain example.com,www.example.com
  pagekiln serve --origin http://127.0.0.1:3000 --domain example.com --https
  pagekiln serve --origin unix:/run/app.sock
  pagekiln serve -c pagekiln.yaml`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			load := site.Config
			switch flags := cmd.Flags(); {
			case file == "" && site.Origin == "":
				return errors.New("say what to serve: -c FILE, or --origin URL for one site with no file")
			case file != "" && (site.Origin != "" || slices.ContainsFunc(siteFlags, flags.Changed)):
				return errors.New("--origin, --" + strings.Join(siteFlags, ", --") + " stand in for a file: with -c, set these in the file")
			case file != "":
				load = func() (*config.Config, error) { return config.Load(file) }
			}
			return run(load, node.Options{}, func(*node.Node) {})
		},
	}
	cmd.Flags().StringVarP(&file, "config", "c", "", "configuration `FILE`")
	cmd.Flags().StringVar(&site.Origin, "origin", "", "proxy every request to the site at this `URL` or unix:/path; commas separate several servers")
	cmd.Flags().StringVar(&site.Listen, "listen", "", "with --origin, the `ADDR` to listen on (default :10070, or :80 with --https)")
	cmd.Flags().StringVar(&site.Cache, "cache", "opt_in", "with --origin, the page cache's `MODE`: opt_in, http, ttl or off")
	cmd.Flags().StringSliceVar(&site.Domains, "domain", nil, "with --origin, accept only this `NAME` as Host; may be repeated (default: any)")
	cmd.Flags().StringVar(&site.HostHeader, "host-header", "auto",
		"with --origin, `WHOSE` name the site sees: visitor, origin, or auto, which is the visitor's unless the origin's address is public")
	cmd.Flags().BoolVar(&site.HTTPS, "https", false,
		"with --domain, serve HTTPS and redirect to it; certificates come from Let's Encrypt, whose terms this accepts")
	cmd.Flags().StringVar(&site.HTTPSListen, "https-listen", "", "with --https, the `ADDR` for HTTPS (default :443)")
	cmd.Flags().StringVar(&site.ACMEEmail, "acme-email", "", "with --https, a contact `ADDRESS` for the certificate authority")
	cmd.Flags().StringVar(&site.ACMEDirectory, "acme-directory", "", "with --https, the `URL` of another authority's ACME directory")
	return cmd
}

// run starts a node and follows signals until one ends it.
func run(load func() (*config.Config, error), o node.Options, started func(*node.Node)) (err error) {
	signal.Ignore(syscall.SIGPIPE) // else Go ends the process when the reader of its log goes away
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM)
	if o.Config, err = load(); err != nil {
		return err
	}
	o.Version = buildVersion()
	n, err := node.Start(o)
	if err != nil {
		return err
	}
	defer n.Close()
	started(n)
	for <-signals == syscall.SIGHUP {
		next, err := load()
		if err == nil {
			err = n.Reload(next)
		}
		if err != nil {
			n.Log().Error("the reload failed, and the old configuration stays in force", "error", err)
		}
	}
	signal.Reset(syscall.SIGINT, syscall.SIGTERM) // a second one does not wait
	n.Log().Info("draining")
	return nil
}
