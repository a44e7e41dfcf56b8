// Command loadtest runs a scenario against a gateway: one that it starts on
// loopback, or the user's own. docs/loadtest.md is its manual.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

type options struct {
	gateways                   []string
	site, key, admin, adminKey string
	host                       int
	targets                    string
	hooks                      []string
	binary, out                string
	rateScale, timeScale       float64
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := command().ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "loadtest:", err)
		os.Exit(1)
	}
}

func command() *cobra.Command {
	var o options
	var check bool
	cmd := &cobra.Command{
		Use:   "loadtest SCENARIO",
		Short: "Run a load scenario: a YAML file, or the name of one in " + shipped,
		Args:  cobra.ExactArgs(1), SilenceUsage: true, SilenceErrors: true,
		RunE: func(cmd *cobra.Command, args []string) error {
			s, err := loadScenario(args[0], o.targets)
			if err == nil {
				err = s.scale(o.rateScale, o.timeScale)
			}
			if err != nil {
				return err
			}
			if check {
				return s.describe(cmd.OutOrStdout())
			}
			return o.execute(cmd.Context(), s, cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	f := cmd.Flags()
	f.BoolVar(&check, "check", false, "send nothing: print the scenario as it is understood")
	f.StringSliceVar(&o.gateways, "gateway", nil, "`URL` of your own gateway, or of each node (default: start a stack on loopback)")
	f.StringVar(&o.site, "site", "", "with --gateway, the site's public `URL`, such as https://example.com")
	f.StringVar(&o.key, "render-key", "", "with --gateway, use the service door with this key (default: $PAGEKILN_RENDER_KEY)")
	f.StringVar(&o.admin, "admin", "", "with --gateway, the admin listener's `ADDR`, for purges")
	f.StringVar(&o.adminKey, "admin-key", "", "its key (default: $PAGEKILN_ADMIN_KEY)")
	f.IntVar(&o.host, "host-id", 1, "the site's id, for purges")
	f.StringArrayVar(&o.hooks, "hook", nil, "with --gateway, `EVENT=COMMAND` to run for origin_down, origin_up or kill_node")
	f.StringVar(&o.targets, "targets", "", "take the requests from this `FILE` in place of the scenario's")
	f.Float64Var(&o.rateScale, "rate", 1, "multiply every rate and burst")
	f.Float64Var(&o.timeScale, "time", 1, "multiply the length of every phase, and the time of every event")
	f.StringVar(&o.binary, "binary", "bin/pagekiln", "the gateway for the loopback stack")
	f.StringVar(&o.out, "out", ".work/loadtest", "folder for the JSON report and the HTML plot")
	return cmd
}

func (o *options) execute(ctx context.Context, s *Scenario, out, progress io.Writer) error {
	open := o.startStack
	if len(o.gateways) > 0 {
		open = o.ownGateway
	}
	system, err := open(ctx, s, progress)
	if err != nil {
		return err
	}
	defer system.close()
	r, err := attack(ctx, s, system, progress)
	if err != nil {
		return err
	}
	r.judge(s.Thresholds)
	if err := r.write(out, o.out); err != nil {
		return err
	}
	if failures := r.failures(); len(failures) > 0 {
		return fmt.Errorf("%s failed: %s", s.name, strings.Join(failures, "; "))
	}
	return nil
}
