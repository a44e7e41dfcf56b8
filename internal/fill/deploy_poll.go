package fill

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
)

// deployPoller asks each host that has a deploy setting for its version. A site
// that is served wholly from the cache would otherwise never show a new one.
type deployPoller struct {
	config     func() *config.Config
	upstream   *upstream
	deploys    *deployDetector
	background *background
	hosts      perHost[pollState]
}

type pollState struct {
	running   atomic.Bool // a host has one poll at a time
	started   time.Time   // used by run alone
	plainHTTP bool        // used by the running poll alone
}

func (p *deployPoller) run() {
	for {
		wait := time.Second
		for _, host := range p.config().Hosts {
			if d := host.Deploy; d.VersionHeader != "" || d.VersionPath != "" {
				wait = min(wait, d.Interval)
				p.startIfDue(host)
			}
		}
		select {
		case <-p.background.ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

func (p *deployPoller) startIfDue(host *config.Host) {
	state := p.hosts.of(host)
	if time.Since(state.started) < host.Deploy.Interval || state.running.Swap(true) {
		return
	}
	state.started = time.Now()
	p.background.start(func() {
		defer state.running.Store(false)
		defer p.background.recoverPanic()
		p.poll(host, state)
	})
}

// poll leaves a version header to upstream.do, which looks for one in every answer.
func (p *deployPoller) poll(host *config.Host, state *pollState) {
	path := cmp.Or(host.Deploy.VersionPath, "/")
	req := ownRequest(host, host.Rule([]byte(path), nil), "https://"+host.Domains[0]+path)
	if host.Deploy.VersionPath == "" {
		req.Method = http.MethodHead
	}
	// A domain does not say which scheme its site speaks; the last to work is tried first.
	if host.Origin == nil {
		req.To.TLS = !state.plainHTTP
	}
	res, err := p.upstream.do(host, &req)
	if err != nil && host.Origin == nil && p.background.ctx.Err() == nil {
		state.plainHTTP = !state.plainHTTP
		req.To.TLS = !state.plainHTTP
		res, err = p.upstream.do(host, &req)
	}
	if err != nil {
		return
	}
	defer res.Close()
	if host.Deploy.VersionPath == "" || res.Status != http.StatusOK {
		return
	}
	sum := sha256.New()
	if _, err := io.Copy(sum, io.LimitReader(res, 1<<20)); err == nil {
		p.deploys.sawVersionPath(host, hex.EncodeToString(sum.Sum(nil)))
	}
}
