package fill

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store"
)

// deployDetector purges a host when its site shows a new version, and purges its
// opt-in pages when its origin has restarted.
type deployDetector struct {
	ctx    context.Context // ends with Filler.Stop
	config func() *config.Config
	store  Store
	log    *slog.Logger
	hosts  perHost[deployState]
}

type deployState struct {
	refused      atomic.Bool // the origin refused a connection, and has not answered since
	header, path version     // from deploy.version_header and deploy.version_path
}

// version is the last version that a site has shown in one of the two ways.
type version struct {
	seen atomic.Pointer[string] // nil until the first since the gateway started
	// mu is held while a change is handled. Of the many answers that bring a new
	// version at once, one purges, and the others wait until it has.
	mu sync.Mutex
}

// sawFailure is told of each request that got no answer from an origin.
func (d *deployDetector) sawFailure(host *config.Host, err error) {
	if errors.Is(err, syscall.ECONNREFUSED) {
		d.hosts.of(host).refused.Store(true)
	}
}

// sawAnswer is told of each answer from an origin.
func (d *deployDetector) sawAnswer(host *config.Host, h page.Header) {
	state := d.hosts.of(host)
	// Load comes first so that the usual answer writes nothing.
	if state.refused.Load() && state.refused.Swap(false) && usesOptIn(host) {
		if inForce, _ := d.purge(host, true, "the origin has restarted"); !inForce {
			state.refused.Store(true) // the next answer tries again
		}
	}
	if name := host.Deploy.VersionHeader; name != "" {
		if value := h.Get(name); value != "" {
			d.purgeIfChanged(host, &state.header, "header", value)
		}
	}
}

// sawVersionPath is told the hash of the body at deploy.version_path.
func (d *deployDetector) sawVersionPath(host *config.Host, hash string) {
	d.purgeIfChanged(host, &d.hosts.of(host).path, "path", hash)
}

// purgeIfChanged purges the host if value differs from the last one. That is kept
// in a file too, so that a release made while the gateway was stopped is noticed.
func (d *deployDetector) purgeIfChanged(host *config.Host, v *version, source, value string) {
	if seen := v.seen.Load(); seen != nil && *seen == value {
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	file := filepath.Join(d.config().Storage.StatePath, fmt.Sprintf("deploy-%d-%s", host.ID, source))
	var last string
	if seen := v.seen.Load(); seen != nil {
		last = *seen
	} else if kept, err := os.ReadFile(file); err == nil {
		last = string(kept)
	}
	inForce, saved := true, true
	if last != "" && last != value {
		inForce, saved = d.purge(host, false, "the site's version "+source+" has changed")
	}
	if !inForce {
		return // the next answer tries again
	}
	v.seen.Store(&value)
	if !saved {
		return // the file keeps the old value, so a restart purges again
	}
	if err := errors.Join(os.MkdirAll(filepath.Dir(file), 0o700), os.WriteFile(file, []byte(value), 0o600)); err != nil {
		d.log.Warn("the site's version could not be kept", "host", host.ID, "error", err)
	}
}

// purge empties a host, and reports whether that is in force and whether it will
// outlast a restart. Visitors wait for it, so it does not wait for S3.
func (d *deployDetector) purge(host *config.Host, optInOnly bool, why string) (inForce, saved bool) {
	p := store.Purge{Host: host.ID, All: true, OptInOnly: optInOnly, SkipWaitForS3: true}
	for _, dimension := range host.Dimensions {
		p.Dims = append(p.Dims, dimension.ID)
	}
	switch _, err := d.store.Purge(d.ctx, p); {
	case errors.Is(err, store.ErrUnsaved):
		d.log.Warn("a host was purged, but not for good", "host", host.ID, "why", why, "error", err)
		return true, false
	case err != nil:
		d.log.Warn("a host could not be purged", "host", host.ID, "why", why, "error", err)
		return false, false
	}
	d.log.Info("a host was purged", "host", host.ID, "why", why, "opt_in_only", optInOnly)
	return true, true
}

func usesOptIn(host *config.Host) bool {
	return host.Bypass.Cache.Mode == config.ModeOptIn ||
		slices.ContainsFunc(host.Rules, func(rule *config.Rule) bool { return rule.Bypass.Cache.Mode == config.ModeOptIn })
}
