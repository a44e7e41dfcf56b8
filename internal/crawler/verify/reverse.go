package verify

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/puzpuzpuz/xsync/v4"
)

const (
	// An answer is renewed at the first visit after one time, and stays in force until the other.
	renewYes, forgetYes = time.Hour, 24 * time.Hour
	renewNo, forgetNo   = 10 * time.Minute, time.Hour
	retryDNS            = time.Minute // after a failure

	maxAddresses = 1 << 15 // in each of the two memories
	// Look-ups at once. Renewals of confirmed addresses are counted apart from the rest, and one
	// network gets only a share of those: whoever has an IPv6 range has no end of addresses.
	maxRenewals, maxLookups, maxPerNetwork = 64, 256, 16

	// failuresToWarn is how many look-ups in a row must fail to be logged. Single ones
	// do so all day, as many networks' reverse DNS is broken.
	failuresToWarn = 10
)

// dnsSettings is replaced only when it changes, so it is compared by its address.
type dnsSettings struct {
	resolver string
	domains  []string // of all crawlers
}

// dnsAnswer is what DNS said of an address. It does not change once it is remembered.
type dnsAnswer struct {
	confirmed         []string // its names that lie in a crawler's domain, and lead back to it
	failed            bool     // a query got no answer, so it may have further names
	settings          *dnsSettings
	renewAt, forgetAt time.Time
}

// reverseDNS runs look-ups in the background, and remembers their answers.
type reverseDNS struct {
	ctx     context.Context
	cancel  context.CancelFunc
	log     *slog.Logger
	resolve func(context.Context, *dnsSettings, netip.Addr) ([]string, error)
	workers sync.WaitGroup

	// These are read without a lock, and written under mu. Addresses with a confirmed
	// name have a memory of their own, so that no flood of others pushes them out.
	crawlers, others *dnsMemory
	running          *xsync.Map[netip.Addr, *lookup]

	mu                sync.Mutex
	renewals, lookups int
	byNetwork         map[netip.Prefix]int // of lookups
	failures          int                  // in a row
}

func newReverseDNS(log *slog.Logger) *reverseDNS {
	ctx, cancel := context.WithCancel(context.Background())
	return &reverseDNS{
		ctx: ctx, cancel: cancel, log: log, resolve: confirmedNames, crawlers: newDNSMemory(maxAddresses), others: newDNSMemory(maxAddresses),
		running: xsync.NewMap[netip.Addr, *lookup](), byNetwork: map[netip.Prefix]int{},
	}
}

// check adds to f whether addr has a confirmed name in one of domains.
func (d *reverseDNS) check(f *finding, addr netip.Addr, domains []string, settings *dnsSettings, now time.Time) {
	var pending *lookup
	answer := d.recall(addr, now)
	if answer.isDue(settings, now) {
		pending = d.start(addr, settings, now)
		answer = d.recall(addr, now) // a look-up may just have ended
	}
	switch {
	case answer == nil:
		f.noAnswer(pending)
	case slices.ContainsFunc(answer.confirmed, func(name string) bool { return inDomains(name, domains) }):
		f.yes = true
	case answer.failed || answer.settings != settings:
		f.noAnswer(pending)
	default:
		f.no = true
	}
}

func (a *dnsAnswer) isDue(settings *dnsSettings, now time.Time) bool {
	return a == nil || a.settings != settings || now.After(a.renewAt)
}

// recall returns the answer in force, or nil.
func (d *reverseDNS) recall(addr netip.Addr, now time.Time) *dnsAnswer {
	answer := d.crawlers.get(addr)
	if answer == nil {
		answer = d.others.get(addr)
	}
	if answer == nil || now.After(answer.forgetAt) {
		return nil
	}
	return answer
}

// start returns the look-up of addr that is under way, and begins one if there is room.
func (d *reverseDNS) start(addr netip.Addr, settings *dnsSettings, now time.Time) *lookup {
	if running, found := d.running.Load(addr); found {
		return running
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	running, found := d.running.Load(addr)
	if found || d.ctx.Err() != nil || !d.recall(addr, now).isDue(settings, now) {
		return running
	}
	release := d.reserve(addr)
	if release == nil {
		return nil
	}
	started := newLookup(now)
	d.running.Store(addr, started)
	d.workers.Go(func() {
		names, err := d.resolve(d.ctx, settings, addr)
		d.mu.Lock()
		defer d.mu.Unlock()
		d.remember(addr, dnsAnswer{confirmed: names, failed: err != nil, settings: settings}, now)
		d.noteOutcome(err)
		release()
		d.running.Delete(addr)
		close(started.done)
	})
	return started
}

// reserve counts a look-up against its bounds, or returns nil if it is past them.
func (d *reverseDNS) reserve(addr netip.Addr) (release func()) {
	if d.crawlers.get(addr) != nil && d.renewals < maxRenewals {
		d.renewals++
		return func() { d.renewals-- }
	}
	network := netip.PrefixFrom(addr, 48).Masked()
	if addr.Is4() {
		network = netip.PrefixFrom(addr, 24).Masked()
	}
	if d.lookups == maxLookups || d.byNetwork[network] == maxPerNetwork {
		return nil
	}
	d.lookups++
	d.byNetwork[network]++
	return func() {
		d.lookups--
		d.byNetwork[network]--
		if d.byNetwork[network] == 0 {
			delete(d.byNetwork, network)
		}
	}
}

func (d *reverseDNS) remember(addr netip.Addr, answer dnsAnswer, asked time.Time) {
	old := d.recall(addr, asked)
	switch {
	case len(answer.confirmed) > 0:
		answer.renewAt, answer.forgetAt = asked.Add(renewYes), asked.Add(forgetYes)
	case !answer.failed:
		answer.renewAt, answer.forgetAt = asked.Add(renewNo), asked.Add(forgetNo)
	case old != nil && len(old.confirmed) > 0: // a yes outlasts a failure to renew it
		answer.confirmed, answer.renewAt, answer.forgetAt = old.confirmed, asked.Add(retryDNS), old.forgetAt
	default:
		answer.renewAt, answer.forgetAt = asked.Add(retryDNS), asked.Add(retryDNS)
	}
	into, outOf := d.others, d.crawlers
	if len(answer.confirmed) > 0 {
		into, outOf = outOf, into
	}
	into.put(addr, &answer)
	outOf.delete(addr)
}

func (d *reverseDNS) noteOutcome(err error) {
	if err == nil || d.ctx.Err() != nil {
		d.failures = 0
		return
	}
	d.failures++
	if d.failures == failuresToWarn {
		d.log.Warn("DNS does not answer, so crawlers that it would verify are unknown; check crawlers.verify.resolver", "error", err)
	}
}

// close ends every look-up, and waits for them.
func (d *reverseDNS) close() {
	d.mu.Lock()
	d.cancel()
	d.mu.Unlock()
	d.workers.Wait()
}

// inDomains reports whether name is one of domains or lies below one. All are in lower case, with no final dot.
func inDomains(name string, domains []string) bool {
	for _, domain := range domains {
		rest, found := strings.CutSuffix(name, domain)
		if found && (rest == "" || strings.HasSuffix(rest, ".") && !strings.HasSuffix(rest, `\.`)) { // \. is a dot within a label
			return true
		}
	}
	return false
}
