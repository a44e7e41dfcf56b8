// Package verify tells a crawler from one who only uses its name: by the address lists
// that operators publish, by reverse DNS, and by Web Bot Auth signatures. It uses the
// network only in the background. Of ours it imports crawler and leaf packages.
package verify

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/crawler"
)

// Options are fixed for a Verifier's life.
type Options struct {
	Folder    string // for the last good lists and keys; with "" none are saved
	UserAgent string
	Log       *slog.Logger
}

// Settings may change at a reload.
type Settings struct {
	Catalogue *crawler.Catalogue // nil turns verification off
	Resolver  string             // the DNS server, as host:port; "" for those of /etc/resolv.conf
}

// Verifier judges claims. Its methods may be called from any goroutine.
type Verifier struct {
	options   Options
	transport http.RoundTripper
	names     *reverseDNS
	rules     atomic.Pointer[rules]

	mu       sync.Mutex // orders Apply and Close
	ctx      context.Context
	cancel   context.CancelFunc
	fetchers sync.WaitGroup
}

// rules is what Apply makes of Settings. It does not change once it is in use.
type rules struct {
	proofs  map[string]*proofs // by name, as a claim's crawler may be of another catalogue
	signers map[string]signer  // by agent, each with the first crawler that lists it
	sources map[sourceID]*source
	users   map[sourceID][]string // the names of the crawlers that rely on each source
	dns     *dnsSettings
}

// proofs are a crawler's Proofs, ready for use.
type proofs struct {
	networks addressSet
	lists    []*source
	domains  []string
	signers  map[string]signer // by agent
	roams    bool
}

// signer is a Web Bot Auth agent that a crawler lists.
type signer struct {
	crawler   *crawler.Crawler
	directory *source
}

// New returns a Verifier that is off, and touches no network until Apply.
func New(o Options) *Verifier {
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	v := &Verifier{options: o, transport: newTransport(), names: newReverseDNS(o.Log)}
	v.ctx, v.cancel = context.WithCancel(context.Background())
	v.rules.Store(&rules{})
	return v
}

// Apply puts settings in force. Lists, keys and DNS answers that still apply are kept.
func (v *Verifier) Apply(s Settings) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.ctx.Err() != nil {
		return
	}
	old := v.rules.Load()
	next := &rules{proofs: map[string]*proofs{}, signers: map[string]signer{}, sources: map[sourceID]*source{}, users: map[sourceID][]string{}}
	var domains []string
	if s.Catalogue != nil {
		for _, c := range s.Catalogue.All {
			v.addCrawler(next, old, c)
			domains = append(domains, c.Proofs.Domains...)
		}
	}
	slices.Sort(domains)
	next.dns = &dnsSettings{resolver: s.Resolver, domains: slices.Compact(domains)}
	if old.dns != nil && old.dns.resolver == next.dns.resolver && slices.Equal(old.dns.domains, next.dns.domains) {
		next.dns = old.dns
	}
	v.rules.Store(next)
	for id, unused := range old.sources {
		if next.sources[id] == nil {
			unused.stop()
		}
	}
}

func (v *Verifier) addCrawler(next, old *rules, c *crawler.Crawler) {
	use := func(id sourceID) *source {
		next.sources[id] = cmp.Or(next.sources[id], old.sources[id])
		if next.sources[id] == nil {
			next.sources[id] = v.startSource(id)
		}
		next.users[id] = slices.Compact(append(next.users[id], c.Name))
		return next.sources[id]
	}
	p := &proofs{networks: newAddressSet(c.Proofs.Networks), domains: c.Proofs.Domains, signers: map[string]signer{}, roams: c.Proofs.Roams}
	for _, url := range c.Proofs.Lists {
		p.lists = append(p.lists, use(sourceID{addressList, url}))
	}
	for _, agent := range c.Proofs.Signers {
		agent = normalAgent(agent)
		p.signers[agent] = signer{c, use(sourceID{keyDirectory, agent + directoryPath})}
		next.signers[agent] = cmp.Or(next.signers[agent], p.signers[agent])
	}
	next.proofs[c.Name] = p
}

// Close ends all fetches and look-ups, and waits for them. Every claim is then unknown.
func (v *Verifier) Close() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.rules.Store(&rules{})
	v.cancel()
	v.fetchers.Wait()
	v.names.close()
}

// Source is the state of an address list or a key directory.
type Source struct {
	URL      string    `json:"url"`
	Kind     string    `json:"kind"` // "list" or "keys"
	Crawlers []string  `json:"crawlers"`
	Entries  int       `json:"entries"`
	Fetched  time.Time `json:"fetched,omitzero"` // the last good fetch
	Stale    bool      `json:"stale,omitempty"`  // that was too long ago for it to show an impostor
	Error    string    `json:"error,omitempty"`  // of the last try, if that failed
}

// Sources returns each list and key directory that is in use, by URL.
func (v *Verifier) Sources() []Source {
	r := v.rules.Load()
	byURL := func(a, b sourceID) int { return cmp.Compare(a.url, b.url) }
	all := []Source{}
	for _, id := range slices.SortedFunc(maps.Keys(r.sources), byURL) {
		held := r.sources[id].held.Load()
		all = append(all, Source{
			URL: id.url, Kind: id.kind.name, Crawlers: slices.Clone(r.users[id]), Entries: held.entries,
			Fetched: held.fetched, Stale: !held.fetched.IsZero() && !held.isCurrent(time.Now()), Error: held.failure,
		})
	}
	return all
}
