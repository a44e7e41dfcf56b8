package fill

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/store"
)

// notice purges the host if value differs from the last one. That is kept in a
// file, so a release made while the gateway was stopped counts too.
func (f *Filler) notice(host *config.Host, v *version, sign, value string) {
	if seen := v.seen.Load(); seen != nil && *seen == value {
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	file := filepath.Join(f.Config().Storage.StatePath, fmt.Sprintf("deploy-%d-%s", host.ID, sign))
	var last string
	if seen := v.seen.Load(); seen != nil {
		last = *seen
	} else if kept, err := os.ReadFile(file); err == nil {
		last = string(kept)
	}
	inForce, saved := true, true
	if last != "" && last != value {
		inForce, saved = f.purge(host, false, "the site's version "+sign+" has changed")
	}
	if !inForce {
		return // the next answer tries again
	}
	v.seen.Store(&value)
	if !saved {
		return // the file keeps the old value, so a restart purges again
	}
	if err := errors.Join(os.MkdirAll(filepath.Dir(file), 0o700), os.WriteFile(file, []byte(value), 0o600)); err != nil {
		f.log.Warn("the site's version could not be kept", "host", host.ID, "error", err)
	}
}

// purge empties a host, and reports whether that is in force and whether it will
// outlast a restart. Visitors wait for it, so it does not wait for S3.
func (f *Filler) purge(host *config.Host, optInOnly bool, why string) (inForce, saved bool) {
	p := store.Purge{Host: host.ID, All: true, OptInOnly: optInOnly, SkipWaitForS3: true}
	for _, d := range host.Dimensions {
		p.Dims = append(p.Dims, d.ID)
	}
	if _, err := f.Store.Purge(f.ctx, p); errors.Is(err, store.ErrUnsaved) {
		f.log.Warn("a host was purged, but not for good", "host", host.ID, "why", why, "error", err)
		return true, false
	} else if err != nil {
		f.log.Warn("a host could not be purged", "host", host.ID, "why", why, "error", err)
		return false, false
	}
	f.log.Info("a host was purged", "host", host.ID, "why", why, "opt_in_only", optInOnly)
	return true, true
}

// watchDeploys polls each host that has a deploy setting: a site that is served
// from cache would otherwise not be heard from.
func (f *Filler) watchDeploys() {
	for {
		wait := time.Second
		for _, host := range f.Config().Hosts {
			d := host.Deploy
			if d.VersionHeader == "" && d.VersionPath == "" {
				continue
			}
			wait = min(wait, d.Interval)
			s := f.site(host)
			if time.Since(s.polled) < d.Interval || s.polling.Swap(true) {
				continue
			}
			s.polled = time.Now()
			f.tasks.Go(func() {
				defer s.polling.Store(false)
				defer f.contain()
				f.poll(host, s)
			})
		}
		select {
		case <-f.ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

func (f *Filler) poll(host *config.Host, s *site) {
	path := cmp.Or(host.Deploy.VersionPath, "/")
	req := ownRequest(host, host.Rule([]byte(path), nil), "https://"+host.Domains[0]+path)
	if host.Deploy.VersionPath == "" {
		req.Method = http.MethodHead
	}
	// A domain does not say which scheme its site speaks; the last to work is tried first.
	if host.Origin == nil {
		req.To.TLS = !s.plainHTTP
	}
	res, err := f.do(host, &req)
	if err != nil && host.Origin == nil && f.ctx.Err() == nil {
		req.To.TLS, s.plainHTTP = s.plainHTTP, !s.plainHTTP
		res, err = f.do(host, &req)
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
		f.notice(host, &s.path, "path", hex.EncodeToString(sum.Sum(nil)))
	}
}
