// Package certs holds the certificates of the HTTPS listener: those in files, and
// those that it orders by ACME. It chooses one for each handshake. It imports
// config, redisconn and leaf packages.
//
// Each certificate has a source that keeps it up to date: a filePair or a domain.
// A handshake reads only the table, which is replaced when a source changes.
package certs

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/work"
)

// Options are a Set's parts.
type Options struct {
	Config func() *config.Config // the one in force
	Redis  *redisconn.Conn       // nil on a single node
	Log    *slog.Logger
}

// Set is a node's certificates.
type Set struct {
	options   Options
	settings  config.TLS // as they were at the start; only the list of certificates follows a reload
	authority *authority // nil without ACME
	table     atomic.Pointer[table]

	mu      sync.Mutex // covers files, domains and running; no handshake takes it
	files   []*filePair
	domains map[string]*domain
	running context.Context // nil before Start; ends at Close

	stop  context.CancelFunc
	tasks sync.WaitGroup
}

// Open reads the files and the stored certificates. It asks neither Redis nor the
// authority, and starts nothing.
func Open(o Options) (s *Set, err error) {
	s = &Set{options: o, settings: o.Config().Server.TLS}
	if s.settings.ACME.Enabled {
		if s.authority, err = newAuthority(o.Config(), o.Redis, o.Log); err != nil {
			return nil, err
		}
	}
	if err := s.Reload(); err != nil {
		return nil, err
	}
	return s, nil
}

// Start begins to follow the files, and to order and renew.
func (s *Set) Start() {
	s.mu.Lock()
	defer s.mu.Unlock()
	ctx, stop := context.WithCancel(context.Background())
	s.running, s.stop = ctx, stop
	s.tasks.Go(func() { work.Every(ctx, time.Second, nil, s.followFiles) })
	s.startDomains()
}

// Close ends what Start began. Handshakes still get their certificates afterwards.
func (s *Set) Close() {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.tasks.Wait()
	if s.authority != nil {
		s.authority.close()
	}
}

// Reload takes up the configuration in force and reads every file again. An order
// that has failed is tried again at once. A file that cannot be read keeps the
// certificate that it had.
func (s *Set) Reload() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	known := map[config.KeyPair]*filePair{}
	for _, f := range s.files {
		known[f.KeyPair] = f
	}
	s.files = nil
	for _, pair := range s.configuredPairs() {
		f := known[pair]
		if f == nil {
			f = &filePair{KeyPair: pair}
		}
		s.files, err = append(s.files, f), errors.Join(err, f.load())
	}
	for _, d := range s.domains { // before update, since a new domain looks anyway
		work.Wake(d.woken)
	}
	s.update()
	return err
}

// configuredPairs lists each pair once. The first answers where no name fits.
func (s *Set) configuredPairs() (pairs []config.KeyPair) {
	if s.settings.CertFile != "" {
		pairs = append(pairs, config.KeyPair{CertFile: s.settings.CertFile, KeyFile: s.settings.KeyFile})
	}
	for _, pair := range s.options.Config().Server.TLS.Certificates {
		if !slices.Contains(pairs, pair) {
			pairs = append(pairs, pair)
		}
	}
	return pairs
}

func (s *Set) followFiles() {
	s.mu.Lock()
	defer s.mu.Unlock()
	changed := false
	for _, f := range s.files {
		changed = f.follow(s.options.Log) || changed
	}
	if changed {
		s.update()
	}
}

// update makes a new table, with a domain for each configured name that no file
// covers. The caller holds mu.
func (s *Set) update() {
	t := newTable(s.files)
	if s.authority != nil {
		names, _ := s.settings.ACME.Names(s.options.Config().Hosts)
		for _, name := range names {
			if len(t.fromFiles(name)) > 0 {
				continue
			}
			if t.domains[name] = s.domains[name]; t.domains[name] == nil {
				t.domains[name] = newDomain(name, s.authority)
			}
		}
	}
	for name, d := range s.domains {
		if t.domains[name] == nil && d.stop != nil {
			d.stop()
		}
	}
	s.domains = t.domains
	s.table.Store(t)
	s.startDomains()
}

func (s *Set) startDomains() {
	for _, d := range s.domains {
		if d.stop == nil && s.running != nil && s.running.Err() == nil {
			ctx, stop := context.WithCancel(s.running)
			d.stop = stop
			s.tasks.Go(func() { d.run(ctx) })
		}
	}
}

// Choose is the listener's tls.Config.GetCertificate. Without a certificate it
// returns nil, for which the visitor gets the alert unrecognized_name.
func (s *Set) Choose(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	return s.table.Load().choose(hello)
}

// Source says where a certificate comes from.
type Source string

// The sources.
const (
	FromFile Source = "file"
	FromACME Source = "acme"
)

// Status describes one certificate.
type Status struct {
	Name    string    `json:"name"` // the domain, or the path of cert_file
	Source  Source    `json:"source"`
	Expires time.Time `json:"expires,omitzero"` // zero until it has been obtained
	Warning string    `json:"warning,omitempty"`
}

// Status lists the certificates, each name once. A nil Set has none.
func (s *Set) Status() (all []Status) {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	byName := map[string]Status{}
	add := func(status Status) {
		if byName[status.Name].Warning == "" { // a file may be listed with two keys
			byName[status.Name] = status
		}
	}
	for _, f := range s.files {
		add(f.status())
	}
	for _, d := range s.domains {
		add(d.status())
	}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		all = append(all, byName[name])
	}
	return all
}
