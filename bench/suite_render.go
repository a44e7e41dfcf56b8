package main

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

// compared leaves out Lit, whose shadow roots prerender drops.
var compared = []string{"react", "vue", "antd", "angular"}

// renderer starts a gateway with every core, in front of the apps.
func (r *run) renderer() (s *server, apps string, err error) {
	if apps, err = r.buildApps(); err != nil {
		return nil, "", err
	}
	entrances, err := r.gateway(r.indexes[0], stack.Host(r.site.Addr))
	if err != nil {
		return nil, "", err
	}
	entrances[0].name = ours
	return entrances[0], apps, nil
}

func (r *run) prerender(apps string) (*server, error) {
	chrome, err := cdp.Find("")
	if err != nil {
		return nil, err
	}
	dir, err := r.stack.Folder("prerender")
	if err != nil {
		return nil, err
	}
	addr := stack.FreeAddr()
	_, port, _ := net.SplitHostPort(addr)
	_, debugging, _ := net.SplitHostPort(stack.FreeAddr())
	p, err := r.stack.Start(dir, addr, "node", filepath.Join(apps, "peer.cjs"), chrome, port, debugging, filepath.Join(dir, "profile"))
	if err != nil {
		return nil, err
	}
	s := peer("prerender", p)
	s.prefix = "/http://" + r.site.Addr
	// It listens before its browser is up.
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(200 * time.Millisecond) {
		if _, err = r.renderApp(s, compared[0]); err == nil {
			return s, nil
		}
		if time.Now().After(deadline) || r.ctx.Err() != nil {
			return nil, fmt.Errorf("%w\n%s", err, p.Output())
		}
	}
}

func renderSuite(r *run) error {
	gateway, apps, err := r.renderer()
	if err != nil {
		return err
	}
	prerender, err := r.prerender(apps)
	if err != nil {
		return err
	}
	servers := []*server{prerender, gateway}
	atOnce := 4 * r.machine.Cores
	// An incomplete snapshot of ours breaks the suite. One of the peer's is reported, and still counts for it.
	var incomplete atomic.Int64
	defer func() { r.add("all apps", prerender.name, "incomplete snapshots", float64(incomplete.Load())) }()
	render := func(s *server, app string) (answer, error) {
		a, err := r.renderApp(s, app)
		if s == prerender && errors.Is(err, errIncomplete) {
			incomplete.Add(1)
			return a, nil
		}
		return a, err
	}
	// saturate returns the renders a second, with every app rendered equally often.
	saturate := func(s *server, batches int) (float64, error) {
		started, n := time.Now(), batches*atOnce
		err := each(r.ctx, n, atOnce, func(i int) error {
			_, err := render(s, compared[i%len(compared)])
			return err
		})
		return float64(n) / time.Since(started).Seconds(), err
	}
	// Each is given about the same time, so the quicker one renders more.
	batches := map[*server]int{prerender: pick(r.options, 3, 2), gateway: pick(r.options, 12, 8)}
	for _, s := range servers {
		if _, err := saturate(s, batches[s]/2); err != nil {
			return err
		}
	}
	rounds := min(r.rounds, pick(r.options, 3, 1))
	return interleave(r, rounds, servers, func(s *server) error {
		var all []float64
		for _, app := range compared {
			var latencies []float64
			for range batches[s] / 2 {
				time.Sleep(50 * time.Millisecond) // one at a time: let the last render's clean-up end
				a, err := render(s, app)
				if err != nil {
					return err
				}
				latencies = append(latencies, milliseconds(a.took))
			}
			r.add(app, s.name, "p50 ms", quantile(latencies, 0.5))
			all = append(all, latencies...)
		}
		r.add("all apps", s.name, "p50 ms", quantile(all, 0.5))
		rate, err := saturate(s, batches[s])
		r.add("all apps", s.name, "renders/s", rate)
		return err
	})
}

// warmSuite times live misses on an idle gateway, and then while a sitemap is rendered.
func warmSuite(r *run) error {
	const listed = 5000
	s, _, err := r.renderer()
	if err != nil {
		return err
	}
	r.site.HandleFunc("/sitemap.xml", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">`)
		for i := range listed {
			fmt.Fprintf(w, "<url><loc>http://%s/shop/vue/listed%d</loc></url>", stack.Domain, i)
		}
		fmt.Fprint(w, `</urlset>`)
	})
	misses := func(work string) error {
		var latencies []float64
		for range pick(r.options, 40, 20) {
			time.Sleep(100 * time.Millisecond)
			a, err := r.renderApp(s, "vue")
			if err != nil {
				return err
			}
			latencies = append(latencies, milliseconds(a.took))
		}
		r.add(work, s.name, "p50 ms", quantile(latencies, 0.5))
		return nil
	}
	if err := misses("idle"); err != nil {
		return err
	}
	request := admin.SitemapRequest{Scope: admin.Scope{HostID: stack.HostID}, URL: "http://" + stack.Domain + "/sitemap.xml"}
	if _, err := s.gateway.Admin.Sitemap(r.ctx, request); err != nil {
		return err
	}
	time.Sleep(2 * time.Second)
	before, started := r.site.Pages.Load(), time.Now()
	if err := misses("warming"); err != nil {
		return err
	}
	warmed := r.site.Pages.Load() - before
	if warmed == 0 {
		return errors.New("no page of the sitemap was rendered meanwhile")
	}
	r.add("warming", s.name, "background renders/s", float64(warmed)/time.Since(started).Seconds())
	return nil
}

// soakSuite kills a browser again and again under load.
func soakSuite(r *run) error {
	s, _, err := r.renderer()
	if err != nil {
		return err
	}
	renders, killEvery := pick(r.options, 2000, 200), pick(r.options, 200, 50)
	apps := []string{"react", "vue", "lit"}
	var mu sync.Mutex
	var memory []float64
	var failed, kills float64
	err = each(r.ctx, renders, 2*r.machine.Cores, func(i int) error {
		_, failure := r.renderApp(s, apps[i%len(apps)])
		mu.Lock()
		defer mu.Unlock()
		if failure != nil {
			failed++
			fmt.Fprintln(os.Stderr, failure)
		}
		if (i+1)%killEvery != 0 {
			return nil
		}
		memory = append(memory, ownMiB(processTree(s.gateway.PID)...))
		status, err := s.gateway.Admin.Status(r.ctx)
		if err != nil || len(status.Pool.Groups) == 0 {
			return errors.Join(err, errors.New("found no browser to kill"))
		}
		kills++
		return syscall.Kill(-status.Pool.Groups[0], syscall.SIGKILL)
	})
	if err != nil {
		return err
	}
	const work = "browser kills"
	early, late := quantile(memory[:len(memory)/2], 0.5), quantile(memory[len(memory)/2:], 0.5)
	r.add(work, s.name, "renders", float64(renders))
	r.add(work, s.name, "kills", kills)
	r.add(work, s.name, "failed requests", failed)
	r.add(work, s.name, "MiB with Chrome", late)
	r.add(work, s.name, "memory, second half / first", late/early)
	return nil
}
