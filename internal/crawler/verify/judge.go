package verify

import (
	"net/netip"
	"time"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/page"
)

// Claim is a request that says it comes from a crawler. Its strings are views that last only for the call.
type Claim struct {
	// Crawler is by the User-Agent, and nil for a browser's that came with Signature-Agent.
	// It may be of the catalogue just before or after a reload.
	Crawler *crawler.Crawler
	Addr    netip.Addr // invalid if the visitor's address is not known: addresses then prove nothing either way
	Signed  bool       // it has a Signature-Agent field; only then are the rest set
	Header  page.Header
	// These are as the visitor sent them. Target is the path and query.
	Method, Scheme, Authority, Target string
}

// Result is the judgement of a claim.
type Result struct {
	Crawler *crawler.Crawler // the claim's, or for a browser the one whose signature it bore
	Verdict crawler.Verdict
	Pending bool // a look-up is under way that may change an unknown verdict
}

// longestWait is how long after a look-up began a request may still wait for it.
const longestWait = time.Second

// lookup is a fetch, or an address's DNS queries, under way.
type lookup struct {
	began time.Time
	done  chan struct{} // closed once its outcome is in force, and it is no longer offered as pending
}

func newLookup(now time.Time) *lookup { return &lookup{began: now, done: make(chan struct{})} }

// finding is what the proofs that were tried so far have said.
type finding struct {
	yes, no    bool
	unanswered bool    // a proof could not be checked, so no other's no is final
	pending    *lookup // the latest look-up that may bring an answer
}

// noAnswer records a proof that could not be checked. l may be nil.
func (f *finding) noAnswer(l *lookup) {
	f.unanswered = true
	if l != nil && (f.pending == nil || !l.began.Before(f.pending.began)) {
		f.pending = l
	}
}

// Judge never waits. For an unsigned claim whose answer is remembered it allocates nothing and takes no lock.
func (v *Verifier) Judge(c *Claim, now time.Time) Result {
	result, _ := v.judge(c, now)
	return result
}

// Await is Judge after waiting for what is pending. The wait counts from when the look-up
// began, so that slow DNS or a dead list delays only the requests of its first second.
func (v *Verifier) Await(c *Claim) Result {
	called := time.Now()
	for {
		result, pending := v.judge(c, time.Now())
		if pending == nil {
			return result
		}
		left := longestWait - max(time.Since(pending.began), time.Since(called))
		if left <= 0 {
			return result
		}
		select {
		case <-pending.done:
		case <-time.After(left):
		}
	}
}

func (v *Verifier) judge(c *Claim, now time.Time) (Result, *lookup) {
	r := v.rules.Load()
	result := Result{Crawler: c.Crawler, Verdict: crawler.Unknown}
	var f finding
	if c.Crawler == nil {
		if c.Signed {
			result.Crawler = f.checkSignatures(c, r.signers, now)
		}
	} else if p := r.proofs[c.Crawler.Name]; p != nil {
		v.checkProofs(&f, c, p, r.dns, now)
	}
	switch {
	case f.yes:
		result.Verdict = crawler.Verified
		return result, nil
	case f.no && !f.unanswered:
		result.Verdict = crawler.Impostor
	}
	result.Pending = f.pending != nil
	return result, f.pending
}

// checkProofs tries a crawler's proofs, the cheapest first, until one says yes.
func (v *Verifier) checkProofs(f *finding, c *Claim, p *proofs, dns *dnsSettings, now time.Time) {
	addr := c.Addr.Unmap().WithZone("")
	if addr.IsValid() {
		f.checkLists(addr, p, now)
	}
	if !f.yes && c.Signed {
		f.checkSignatures(c, p.signers, now)
	}
	if !f.yes && addr.IsValid() && len(p.domains) > 0 {
		v.names.check(f, addr, p.domains, dns, now)
	}
	if p.roams {
		f.no = false
	}
	if f.no && !f.yes && !f.unanswered {
		for _, list := range p.lists {
			list.refreshIfOld(now) // the operator may have added the address since
		}
	}
}

// checkLists looks for addr in a crawler's fixed networks and its published lists.
func (f *finding) checkLists(addr netip.Addr, p *proofs, now time.Time) {
	if len(p.networks) > 0 {
		f.yes = p.networks.contains(addr)
		f.no = !f.yes
	}
	for _, list := range p.lists {
		if f.yes {
			return
		}
		// Read in this order, a fetch that ends meanwhile shows in one or the other.
		running, held := list.running.Load(), list.held.Load()
		switch {
		case held.addresses.contains(addr):
			f.yes = true
		case held.isCurrent(now) && !held.refused.contains(addr):
			f.no = true
		default:
			f.noAnswer(running)
		}
	}
}
