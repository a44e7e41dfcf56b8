package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

// system is what a scenario runs against.
type system struct {
	gateways  []*url.URL
	site      *url.URL // as the public knows it
	renderKey string   // empty for the proxy door
	admin     *admin.Client
	host      int
	faults    map[string]func(context.Context) error // the events that are not purges
	origin    *stack.Site                            // nil unless it is ours
	close     func()

	transport *http.Transport
	turn      atomic.Uint64
}

func newSystem() *system {
	return &system{close: func() {}, transport: &http.Transport{MaxIdleConnsPerHost: maxWorkers}}
}

func (o *options) startStack(ctx context.Context, s *Scenario, _ io.Writer) (_ *system, err error) {
	if o.site != "" || o.admin != "" || o.key != "" || len(o.hooks) > 0 {
		return nil, errors.New("--site, --admin, --render-key and --hook describe your own gateway: name it with --gateway")
	}
	sys := newSystem()
	if sys.origin, err = stack.StartSite(); err != nil {
		return nil, err
	}
	servers, err := stack.New(ctx)
	sys.close = func() {
		sys.transport.CloseIdleConnections()
		servers.Close()
		sys.origin.Close()
	}
	settings := stack.Host(sys.origin.Addr).With(s.Settings)
	nodes := make([]*stack.Gateway, 1)
	switch {
	case err != nil:
	case s.Nodes > 1:
		nodes, _, err = servers.Cluster(o.binary, s.Nodes, settings)
	default:
		nodes[0], err = servers.Gateway(o.binary, settings)
	}
	if err != nil {
		sys.close()
		return nil, err
	}
	for _, n := range nodes {
		sys.gateways = append(sys.gateways, &url.URL{Scheme: "http", Host: n.Addr})
	}
	sys.site, sys.admin, sys.host = &url.URL{Scheme: "http", Host: stack.Domain}, nodes[0].Admin, stack.HostID
	if s.Door == "service" {
		sys.renderKey = stack.RenderKey
	}
	var killed atomic.Int64
	sys.faults = map[string]func(context.Context) error{
		originDown: func(context.Context) error { sys.origin.Down.Store(true); return nil },
		originUp:   func(context.Context) error { sys.origin.Down.Store(false); return nil },
		killNode: func(context.Context) error {
			victim := len(nodes) - int(killed.Add(1))
			if victim < 1 {
				return errors.New("only one node is left")
			}
			nodes[victim].Kill()
			return nil
		},
	}
	return sys, nil
}

func (o *options) ownGateway(_ context.Context, s *Scenario, progress io.Writer) (_ *system, err error) {
	sys := newSystem()
	sys.host, sys.renderKey, sys.close = o.host, cmp.Or(o.key, os.Getenv("PAGEKILN_RENDER_KEY")), sys.transport.CloseIdleConnections
	for _, address := range o.gateways {
		u, err := parseBase("--gateway", address)
		if err != nil {
			return nil, err
		}
		sys.gateways = append(sys.gateways, u)
	}
	if sys.site, err = parseBase("--site", cmp.Or(o.site, o.gateways[0])); err != nil {
		return nil, err
	}
	if s.Door == "service" && sys.renderKey == "" {
		return nil, errors.New("this scenario uses the service door: give --render-key")
	}
	if o.admin != "" {
		sys.admin = admin.NewClient(o.admin, cmp.Or(o.adminKey, os.Getenv("PAGEKILN_ADMIN_KEY")))
	}
	if s.Thresholds.OriginRequests != nil {
		fmt.Fprintln(progress, "origin_requests is not checked: your origin cannot be seen from here")
	}
	sys.faults = map[string]func(context.Context) error{}
	for _, hook := range o.hooks {
		event, command, _ := strings.Cut(hook, "=")
		if command == "" || !slices.Contains([]string{originDown, originUp, killNode}, event) {
			return nil, fmt.Errorf("--hook %q: write origin_down, origin_up or kill_node, then = and a command", hook)
		}
		sys.faults[event] = func(ctx context.Context) error {
			cmd := exec.CommandContext(ctx, "/bin/sh", "-c", command)
			cmd.Stdout, cmd.Stderr = progress, progress
			return cmd.Run()
		}
	}
	for _, e := range s.Events {
		if purges := e.Do == purge || e.Do == purgeAll; purges && sys.admin == nil {
			return nil, errors.New("this scenario purges the site's pages: give --admin and --admin-key")
		} else if !purges && sys.faults[e.Do] == nil {
			return nil, fmt.Errorf("this scenario needs to know how to bring %s about: give --hook '%s=COMMAND'", e.Do, e.Do)
		}
	}
	return sys, nil
}

func parseBase(flag, address string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimSuffix(address, "/"))
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.RequestURI() != "/" {
		return nil, fmt.Errorf("%s %q: write a scheme and a host, such as http://127.0.0.1:10070", flag, address)
	}
	return u, nil
}

// RoundTrip sends a request for a public URL to the gateways in turn. As a load
// balancer does, it takes a GET to the next when one cannot be reached.
func (sys *system) RoundTrip(public *http.Request) (res *http.Response, err error) {
	first := sys.turn.Add(1)
	for try := range uint64(len(sys.gateways)) {
		req := public.Clone(public.Context())
		if sys.renderKey != "" {
			req.URL = &url.URL{Path: "/render", RawQuery: "url=" + url.QueryEscape(strings.TrimSuffix(public.URL.String(), judgedMark))}
			req.Header.Set("X-Render-Key", sys.renderKey)
		}
		gateway := sys.gateways[(first+try)%uint64(len(sys.gateways))]
		req.URL.Scheme, req.URL.Host = gateway.Scheme, gateway.Host
		res, err = sys.transport.RoundTrip(req)
		if err == nil || req.Method != http.MethodGet || req.Context().Err() != nil {
			break
		}
	}
	return res, err
}

// perform carries out an event. A purge takes a URL as popular as a request's.
func (sys *system) perform(ctx context.Context, action string, draw *requests) (err error) {
	scope := admin.Scope{HostID: sys.host}
	switch action {
	case purge:
		target, _ := draw.next()
		_, err = sys.admin.Invalidate(ctx, admin.InvalidateRequest{Scope: scope, URLs: []string{sys.site.String() + target.URL}})
	case purgeAll:
		_, err = sys.admin.InvalidateAll(ctx, admin.InvalidateAllRequest{Scope: scope})
	default:
		err = sys.faults[action](ctx)
	}
	return err
}
