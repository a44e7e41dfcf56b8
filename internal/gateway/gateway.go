// Package gateway decides how a request is answered: at which door, by which
// rule, and from the hot tier or from the ladder in package fill. stages.go is
// the place to start.
//
// It knows no wire format and touches no socket. A protocol hands it a Request
// and a Responder, which protocol.go describes. It imports fill, policy and store,
// for purges varnish and purger, for crawlers crawler and history, and for ACME
// challenges certs.
package gateway

import (
	"context"
	"sync/atomic"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/certs"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/crawler/verify"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/store"
)

// Options are a Gateway's parts.
type Options struct {
	Config    func() *config.Config // the one in force
	Store     *store.Store
	Filler    *fill.Filler
	Telemetry *telemetry.Recorder
	// Certificates is nil unless server.tls is enabled.
	Certificates *certs.Set
	// Verifier is asked only while crawlers.verify is enabled. History may be nil.
	Verifier *verify.Verifier
	History  *history.History
	// Pages, if set, returns the facts of a host's pages for its llms.txt.
	Pages func(ctx context.Context, host, limit int) ([]audit.Facts, error)
	// Ready gives the reason if the node should get no traffic.
	Ready func() error
	// BotHit, if set, hears of each snapshot that bothit_recache applies to. url
	// is valid during the call only.
	BotHit func(k page.Key, url []byte, rule *config.Rule)
}

// Gateway is what the exchanges of all protocols share.
type Gateway struct {
	options   Options
	settings  config.Server // as they were at the start: a change needs a restart
	exchanges atomic.Int64  // how many have been made
	// helpsHTTPS is set if a request may be an ACME challenge, or be due a redirect.
	helpsHTTPS bool
	ledger     *crawler.Ledger
	llmsTexts  llmsTexts
	// proxyWarned is when warnOfProxy last wrote to the log, in Unix seconds.
	proxyWarned atomic.Int64
}

// New returns a gateway. It has no goroutines, and needs no closing.
func New(o Options) *Gateway {
	settings := o.Config().Server
	tls := &settings.TLS
	return &Gateway{options: o, settings: settings, ledger: crawler.NewLedger(), helpsHTTPS: tls.Enabled && (tls.ACME.Enabled || tls.Redirect)}
}
