package main

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/prometheus/procfs"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/history/problems"
	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

const perRender = "cpu ms/render"

func auditSuite(r *run) error {
	_, err := r.buildApps()
	if err != nil {
		return err
	}
	return errors.Join(measureAuditing(r, "apps", compared), measureAuditing(r, "no framework", []string{noFramework}), measureAuditMemory(r))
}

// auditing is a gateway that audits beside one that does not. Both render the same articles.
type auditing struct {
	*run
	work     string
	site     magazine
	gateways []*server // the one that audits is first
	rendered int
}

// measureAuditing measures what auditing adds to the CPU time of a render.
func measureAuditing(r *run, work string, apps []string) error {
	perRound := pick(r.options, 100, 20)
	a := &auditing{run: r, work: work, site: magazine{articles: (1 + r.rounds) * perRound, apps: apps}}
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if strings.HasPrefix(req.URL.Path, "/shop/") {
			a.site.ServeHTTP(w, req)
		} else {
			r.site.ServeHTTP(w, req) // the apps' bundles and data
		}
	}))
	defer origin.Close()
	for i, name := range []string{ours, "auditing off"} {
		// A second opinion is a render of 5 s, which would fall on one of the two by chance.
		settings := stack.Settings{"problems.enabled": fmt.Sprint(i == 0), "render.verify": "0"}
		entrances, err := r.gateway(r.indexes[0], stack.Host(origin.Listener.Addr().String()).With(settings))
		if err != nil {
			return err
		}
		defer entrances[0].gateway.Stop()
		entrances[0].name = name
		a.gateways = append(a.gateways, entrances[0])
	}
	err := a.render(perRound) // to warm up
	for round := 0; err == nil && round < r.rounds; round++ {
		err = a.round(perRound)
	}
	return err
}

// render has the gateways take turns at each of the next articles, and then waits for the work that they put off.
func (a *auditing) render(articles int) error {
	for range articles {
		n := a.rendered
		for turn := range a.gateways {
			s := a.gateways[(turn+n/len(a.site.apps))%len(a.gateways)]
			answer, err := s.get(a.ctx, a.site.path(n), false)
			if err != nil {
				return err
			}
			shown := bytes.Count(answer.body, fmt.Appendf(nil, "item-article-%d-", n))
			if bytes.Contains(answer.body, []byte("<template")) || shown != products && a.site.app(n) != noFramework {
				return fmt.Errorf("%s, %s: %w", s.name, a.site.path(n), errIncomplete)
			}
		}
		a.rendered++
	}
	time.Sleep(3 * time.Second)
	return nil
}

// round gives both gateways the mean of their two Chromes' times. Auditing asks nothing of Chrome,
// and two Chromes differ by chance by as much as it costs. The plain sums are given as well.
func (a *auditing) round(articles int) error {
	var own, chrome [2]time.Duration
	read := func(sign time.Duration) error {
		for i, s := range a.gateways {
			used, err := cpuTime([]int{s.gateway.PID})
			if err != nil {
				return err
			}
			own[i], chrome[i] = own[i]+sign*used, chrome[i]+sign*descendantsTime(s.gateway.PID)
		}
		return nil
	}
	err := errors.Join(read(-1), a.render(articles), read(1))
	if err != nil {
		return err
	}
	for i, s := range a.gateways {
		a.add(a.work, s.name, perRender, milliseconds(own[i]+(chrome[0]+chrome[1])/2)/float64(articles))
		a.add(a.work, s.name, perRender+", own Chrome", milliseconds(own[i]+chrome[i])/float64(articles))
		a.add(a.work, s.name, perRender+", no Chrome", milliseconds(own[i])/float64(articles))
	}
	return a.checkAudited()
}

// checkAudited makes sure that one gateway has checked every render and found the missing titles, and the other none.
func (a *auditing) checkAudited() error {
	for i, want := range []int{a.rendered, 0} {
		status, err := a.gateways[i].gateway.Admin.Status(a.ctx)
		if err != nil {
			return err
		}
		if status.Problems.Checked != uint64(want) || status.Problems.Dropped > 0 {
			return fmt.Errorf("%s should have checked %d renders, and says %+v", a.gateways[i].name, want, status.Problems)
		}
	}
	list, err := askAdmin[problems.List](a.ctx, a.gateways[0].gateway, fmt.Sprintf("/internal/problems?host_id=%d&limit=1000&kind=%s", stack.HostID, audit.NoTitle))
	if err == nil && len(list.Items) != a.rendered/untitledEvery {
		err = fmt.Errorf("%d pages without a title are listed, of %d", len(list.Items), a.rendered/untitledEvery)
	}
	return err
}

// descendantsTime returns the CPU time of all that a process has started, whether or not it still runs.
func descendantsTime(pid int) time.Duration {
	const tick = 10 * time.Millisecond
	ticks := 0
	for _, member := range processTree(pid) {
		p, _ := procfs.NewProc(member) // one that has ended gives zeros, and counts in its parent
		stat, _ := p.Stat()
		ticks += stat.CUTime + stat.CSTime
		if member != pid {
			ticks += int(stat.UTime + stat.STime)
		}
	}
	return time.Duration(ticks) * tick
}
