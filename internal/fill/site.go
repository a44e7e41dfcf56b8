package fill

import (
	"errors"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/origin"
)

// site is what is known of one host's origin.
type site struct {
	breaker   breaker
	down      atomic.Bool  // it refused a connection, and has not answered since
	warned    atomic.Int64 // when a failure was last logged, in Unix seconds
	polling   atomic.Bool
	polled    time.Time // the watcher's own
	plainHTTP bool      // the running poll's own

	header, path version
}

// version is the last value of one sign of a site's release.
type version struct {
	mu   sync.Mutex
	seen atomic.Pointer[string]
}

func (f *Filler) site(host *config.Host) *site {
	s, _ := f.sites.LoadOrCompute(host.ID, func() (*site, bool) { return new(site), false })
	return s
}

func (f *Filler) failed(host *config.Host, s *site, err error, now time.Time) {
	s.breaker.record(false, now)
	if errors.Is(err, syscall.ECONNREFUSED) {
		s.down.Store(true)
	}
	if s.warned.Swap(now.Unix()) != now.Unix() {
		f.log.Warn("the origin gave no answer", "host", host.ID, "error", err)
	}
}

// answered looks at an answer for signs of a restart or a new release.
func (f *Filler) answered(host *config.Host, s *site, res *origin.Response) {
	if s.down.Load() && s.down.Swap(false) && usesOptIn(host) {
		if inForce, _ := f.purge(host, true, "the origin has restarted"); !inForce {
			s.down.Store(true)
		}
	}
	if name := host.Deploy.VersionHeader; name != "" {
		if value := res.Header.Get(name); value != "" {
			f.notice(host, &s.header, "header", value)
		}
	}
}

func usesOptIn(host *config.Host) bool {
	uses := host.Bypass.Cache.Mode == config.ModeOptIn
	for _, rule := range host.Rules {
		uses = uses || rule.Bypass.Cache.Mode == config.ModeOptIn
	}
	return uses
}
