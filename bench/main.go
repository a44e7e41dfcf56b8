// Command bench measures the shipped binary beside nginx, Varnish and prerender,
// and fails if it misses a target. It runs on Linux. docs/benchmarks.md is its manual.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

// suite is a group of measurements that share their servers.
type suite struct {
	name   string
	pinned bool // servers and load get different cores
	run    func(*run) error
}

var suites = []suite{
	{"hit", true, hitSuite},
	{"mix", true, mixSuite},
	{"latency", true, latencySuite},
	{"proxy", true, proxySuite},
	{"idle", true, idleSuite},
	{"tls", true, tlsSuite},
	{"scaling", true, scalingSuite},
	{"cluster", true, clusterSuite},
	{"entries", true, entriesSuite},
	{"crawlers", true, crawlersSuite},
	{"render", false, renderSuite},
	{"warm", false, warmSuite},
	{"audit", false, auditSuite},
	{"soak", false, soakSuite},
}

func suiteNames() (names []string) {
	for _, s := range suites {
		names = append(names, s.name)
	}
	return names
}

type options struct {
	suites, indexes, doors, sizes []string
	rows                          []string
	quick                         bool
	rounds, cores                 int
	duration                      time.Duration
	binary, work                  string
	settings                      stack.Settings
	targets, compare, from        string
	tolerance                     float64
	json, chart                   string
}

// settingsFlag lets --set be repeated.
type settingsFlag struct{ stack.Settings }

func (settingsFlag) Type() string { return "KEY=VALUE" }

func main() {
	o := options{settings: stack.Settings{}}
	cmd := &cobra.Command{
		Use: "bench", Short: "Measure pagekiln beside its peers, and check the targets",
		Args: cobra.NoArgs, SilenceUsage: true, SilenceErrors: true,
		RunE: func(cmd *cobra.Command, _ []string) error { return o.execute(cmd.Context()) },
	}
	f := cmd.Flags()
	f.StringSliceVar(&o.suites, "suites", suiteNames(), "what to measure")
	f.StringSliceVar(&o.indexes, "indexes", indexes, "the indexes to measure")
	f.StringSliceVar(&o.doors, "doors", doors, "the doors to measure")
	f.StringSliceVar(&o.sizes, "sizes", sizes, "the bodies of the hit suite")
	f.StringSliceVar(&o.rows, "rows", tlsRowNames(), "the rows of the tls suite")
	f.BoolVar(&o.quick, "quick", false, "shorter rounds and smaller sets")
	f.IntVar(&o.rounds, "rounds", 0, "interleaved rounds of each measurement (default 5, or 3 with --quick)")
	f.DurationVar(&o.duration, "duration", 0, "length of a round (default 1s, or 500ms with --quick)")
	f.IntVar(&o.cores, "cores", 0, "cores for the server; the load gets the rest (default: half)")
	f.StringVar(&o.binary, "binary", "bin/pagekiln", "the gateway to measure")
	f.StringVar(&o.work, "work", ".work", "folder for what is installed from npm")
	f.Var(settingsFlag{o.settings}, "set", "change a setting of the gateway, such as storage.memory_limit=1GiB")
	f.StringVar(&o.targets, "targets", "bench/targets.yaml", "the targets' `FILE`")
	f.StringVar(&o.compare, "compare", "", "also fail on a regression from the run saved in this `FILE`")
	f.Float64Var(&o.tolerance, "tolerance", 0.15, "how much worse than the saved run a figure may be")
	f.StringVar(&o.from, "from", "", "measure nothing: judge and chart the run saved in this `FILE`")
	f.StringVar(&o.json, "json", ".work/bench.json", "where to save the run")
	f.StringVar(&o.chart, "chart", ".work/bench.svg", "where to draw the chart")

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := cmd.ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (o *options) check() error {
	for _, list := range []struct {
		flag        string
		given, from []string
	}{
		{"suites", o.suites, suiteNames()}, {"indexes", o.indexes, indexes}, {"doors", o.doors, doors},
		{"sizes", o.sizes, sizes}, {"rows", o.rows, tlsRowNames()},
	} {
		unknown := slices.ContainsFunc(list.given, func(name string) bool { return !slices.Contains(list.from, name) })
		if unknown || len(list.given) == 0 {
			return fmt.Errorf("--%s %q: choose from %s", list.flag, strings.Join(list.given, ","), strings.Join(list.from, ","))
		}
	}
	if o.rounds < 0 || o.cores < 0 || o.duration < 0 || o.tolerance < 0 {
		return errors.New("--rounds, --cores, --duration and --tolerance cannot be negative")
	}
	if o.rounds == 0 {
		o.rounds = pick(o, 5, 3)
	}
	if o.duration == 0 {
		o.duration = pick(o, time.Second, time.Second/2)
	}
	return nil
}

// pick chooses between the full form and the quick one.
func pick[T any](o *options, full, quick T) T {
	if o.quick {
		return quick
	}
	return full
}

func (o *options) execute(ctx context.Context) error {
	if err := o.check(); err != nil {
		return err
	}
	targets, err := loadTargets(o.targets)
	if err != nil {
		return err
	}
	var baseline, results *Results
	if o.compare != "" {
		if baseline, err = loadResults(o.compare); err != nil {
			return err
		}
	}
	if o.from != "" {
		results, err = loadResults(o.from)
	} else {
		results, err = o.measure(ctx, targets)
	}
	if err != nil {
		return err
	}
	results.judge(targets)
	results.print(os.Stdout)
	faults := results.faults()
	if baseline != nil {
		faults = append(faults, results.compare(os.Stdout, baseline, o.tolerance)...)
	}
	if o.from == "" {
		err = results.save(o.json)
	}
	if err = errors.Join(err, writeFile(o.chart, results.chart())); err != nil {
		return err
	}
	if len(faults) > 0 {
		return fmt.Errorf("%d failed:\n  %s", len(faults), strings.Join(faults, "\n  "))
	}
	return nil
}
