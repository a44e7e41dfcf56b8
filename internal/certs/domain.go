package certs

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/caddyserver/certmagic"
	"github.com/mholt/acmez/v3/acme"
	"go.uber.org/zap"

	"github.com/pagekiln/pagekiln/internal/work"
)

const (
	// lookInterval is how soon a node learns of another's renewal, and writes back
	// what Redis has lost.
	lookInterval = time.Minute
	// longestPause is the most that a failed order waits to be tried again.
	longestPause = time.Hour
)

// domain keeps the certificate of one name, on a goroutine of its own.
//
// certmagic decides when to order, makes the key and stores the result. It gets
// here a storage, which brings in the cluster, and an issuer, which talks to the
// authority. Its background jobs are not used, since nothing can wait for their end.
type domain struct {
	name      string
	authority *authority
	magic     *certmagic.Config
	woken     work.Signal
	stop      context.CancelFunc // nil until it runs; Set.mu covers it

	// Handshakes, requests and Status read these.
	current atomic.Pointer[bundle] // nil until there is a certificate
	proof   atomic.Pointer[string] // of this node's challenge, while one is open
	failure atomic.Pointer[string] // why the last attempt failed

	// Only the domain's goroutine uses these.
	pause   time.Duration // after the last failure
	retryAt time.Time
}

func newDomain(name string, a *authority) *domain {
	d := &domain{name: name, authority: a, woken: work.NewSignal()}
	d.magic = certmagic.New(a.cache, certmagic.Config{
		Storage: &storage{Storage: a.disk, domain: d},
		Issuers: []certmagic.Issuer{issuer{d}},
		OCSP:    certmagic.OCSPConfig{DisableStapling: true},
		Logger:  zap.NewNop(), // what matters comes back as an error
	})
	d.current.Store(d.readDisk(context.Background()))
	return d
}

func (d *domain) run(ctx context.Context) {
	for {
		d.reconcile(ctx)
		if !time.Now().Before(d.retryAt) {
			d.maintain(ctx)
		}
		wait := d.atMost(lookInterval)
		if !d.retryAt.IsZero() {
			wait = min(wait, time.Until(d.retryAt))
		}
		select {
		case <-ctx.Done():
			return
		case <-d.woken:
			d.retryAt = time.Time{}
		case <-time.After(wait):
		}
	}
}

// maintain orders a certificate if there is none, or if it is due: in the last
// third of its life, or when the authority asks for it (RFC 9773).
func (d *domain) maintain(ctx context.Context) {
	err := d.magic.ManageSync(ctx, []string{d.name})
	// certmagic passes over a name in its cache, and is to read the disk again next time.
	d.authority.cache.RemoveManaged([]certmagic.SubjectIssuer{{Subject: d.name}})
	switch {
	case ctx.Err() != nil:
	case err == nil:
		d.forgetFailure()
	default:
		d.recordFailure(err)
	}
}

func (d *domain) forgetFailure() {
	d.failure.Store(nil)
	d.pause, d.retryAt = 0, time.Time{}
}

func (d *domain) recordFailure(err error) {
	var order orderError
	if errors.As(err, &order) {
		err = order.error // without certmagic's prefixes
	}
	// An authority counts the orders that it refuses against its limits. One that
	// could not be reached has counted nothing.
	shortest := time.Second
	if refusal := new(acme.Problem); errors.As(err, refusal) && refusal.Status < http.StatusInternalServerError {
		shortest = time.Minute
	}
	d.pause = min(max(4*d.pause, shortest), d.atMost(longestPause))
	d.retryAt = time.Now().Add(d.pause)

	what, log := "the certificate could not be obtained", d.authority.log.With("domain", d.name)
	if current := d.current.Load(); current != nil {
		what, log = "the certificate could not be renewed", log.With("expires", current.leaf().NotAfter)
	}
	log.Error(what, "error", err, "retry_in", d.pause)
	d.failure.Store(new(what + ": " + err.Error()))
}

// atMost shortens a wait to a twentieth of the certificate's life, so that a
// short-lived one gets several attempts at renewal too.
func (d *domain) atMost(wait time.Duration) time.Duration {
	if current := d.current.Load(); current != nil {
		life := current.leaf().NotAfter.Sub(current.leaf().NotBefore)
		return min(wait, max(life/20, 100*time.Millisecond))
	}
	return wait
}

func (d *domain) status() Status {
	s := Status{Name: d.name, Source: FromACME}
	if current := d.current.Load(); current != nil {
		s.Expires, s.Warning = current.leaf().NotAfter, expiryWarning(current.leaf())
	}
	if failure := d.failure.Load(); failure != nil {
		s.Warning = *failure
	}
	return s
}
