package cdp

import (
	"context"
	"slices"
	"time"

	"github.com/chromedp/cdproto/browser"
	proto "github.com/chromedp/cdproto/cdp"
)

const (
	checkInterval = 2 * time.Second
	pingTimeout   = 15 * time.Second
	firstRetry    = 100 * time.Millisecond
	slowestRetry  = 5 * time.Second
)

// keep holds one seat filled until the pool closes. A worn browser serves on
// until its replacement is up, and only then drains.
func (p *Pool[K, T]) keep(seat int, m *member) {
	if m == nil {
		m = p.launch(seat)
	}
	for m != nil {
		old := m
		if why := p.watch(old); why != "" {
			p.options.Log.Info("replacing a browser", "reason", why, "pid", old.process.group)
		}
		m = p.launch(seat)
		p.workers.Go(func() { p.retire(old) })
	}
}

// watch returns why m has to be replaced, or "" if the pool has closed.
func (p *Pool[K, T]) watch(m *member) (why string) {
	born := time.Now()
	check := time.NewTicker(checkInterval)
	defer check.Stop()
	for crashed := false; why == ""; {
		select {
		case <-p.open.Done():
			return ""
		case <-m.worn:
			why = "count or memory"
		case <-m.root.Gone():
			why, crashed = "crashed", true
		case <-check.C:
			if !p.answers(m) {
				m.Close()
				why, crashed = "not answering", true
			} else if limit := p.options.RecycleAfterTime; limit > 0 && time.Since(born) >= limit {
				why = "age"
			}
		}
		if crashed {
			p.mu.Lock()
			p.crashes++
			p.mu.Unlock()
		}
	}
	return why
}

func (p *Pool[K, T]) answers(m *member) bool {
	ctx, cancel := context.WithTimeout(p.open, pingTimeout)
	defer cancel()
	_, err := Call(ctx, m.root, browser.GetVersion, proto.Empty{})
	return err == nil || p.open.Err() != nil
}

// launch fills the seat, however many tries it takes. It returns nil once the
// pool has closed.
func (p *Pool[K, T]) launch(seat int) *member {
	for pause := firstRetry; p.open.Err() == nil; pause = min(2*pause, slowestRetry) {
		b, err := p.options.Launch.Start(p.open)
		if m := p.seat(seat, b, err); m != nil || p.open.Err() != nil {
			return m
		}
		p.options.Log.Error("cannot start a browser", "error", err, "retry_in", pause)
		select {
		case <-time.After(pause):
		case <-p.open.Done():
		}
	}
	return nil
}

// seat records how a launch ended, and wakes the claims that wait for a browser.
func (p *Pool[K, T]) seat(seat int, b *Browser, err error) *member {
	p.mu.Lock()
	defer p.mu.Unlock()
	close(p.changed)
	p.changed, p.launchErr = make(chan struct{}), err
	if err != nil {
		return nil
	}
	if p.serving[seat] != nil {
		p.restarts++
	}
	m := &member{Browser: b, worn: make(chan struct{}, 1), drained: make(chan struct{}, 1)}
	p.serving[seat], p.members[m] = m, true
	return m
}

// retire closes a browser when its last tab has come back.
func (p *Pool[K, T]) retire(m *member) {
	var tabs []T
	p.mu.Lock()
	m.retired = true
	p.idle = slices.DeleteFunc(p.idle, func(l *Lease[K, T]) bool {
		if l.member == m {
			tabs = append(tabs, l.Tab)
		}
		return l.member == m
	})
	if m.leases == 0 {
		signal(m.drained)
	}
	p.mu.Unlock()

	select {
	case <-m.drained:
	case <-m.root.Gone():
	case <-p.open.Done():
	}
	m.Close()
	for _, tab := range tabs {
		tab.Close()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.members, m)
}

// weigh measures the browsers' memory, and wears out those past the limit.
func (p *Pool[K, T]) weigh() {
	check := time.NewTicker(checkInterval)
	defer check.Stop()
	for {
		select {
		case <-p.open.Done():
			return
		case <-check.C:
		}
		groups := map[int]bool{}
		for _, group := range p.Stats().Groups {
			groups[group] = true
		}
		used := groupMemory(groups)
		p.mu.Lock()
		for m := range p.members {
			m.memory = used[m.process.group]
			// A browser that has done nothing would be replaced by its equal.
			if limit := p.options.RecycleAfterMemory; limit > 0 && m.memory > limit && m.uses > 0 {
				signal(m.worn)
			}
		}
		p.mu.Unlock()
	}
}
