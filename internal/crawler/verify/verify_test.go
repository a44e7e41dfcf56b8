package verify

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/goleak"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/crawlertest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	verified = crawler.Verified
	impostor = crawler.Impostor
	unknown  = crawler.Unknown
)

// fixture is a Verifier whose catalogue holds only the test's crawlers, so nothing names a real host.
type fixture struct {
	*Verifier
	t        testing.TB
	resolver string
	bot      *crawler.Crawler // the first of the catalogue

	logMu sync.Mutex
	log   bytes.Buffer
}

func newFixture(t testing.TB, folder string) *fixture {
	f := &fixture{t: t, resolver: "127.0.0.1:1"}
	f.Verifier = New(Options{Folder: folder, UserAgent: "pagekiln-test", Log: slog.New(slog.NewTextHandler(f, nil))})
	t.Cleanup(f.Close)
	return f
}

func closing[T interface{ Close() }](t testing.TB, server T) T {
	t.Cleanup(server.Close)
	return server
}

func (f *fixture) withDNS() *crawlertest.DNS {
	server := closing(f.t, crawlertest.NewDNS())
	f.resolver = server.Addr
	return server
}

func (f *fixture) Write(line []byte) (int, error) {
	f.logMu.Lock()
	defer f.logMu.Unlock()
	return f.log.Write(line)
}

func (f *fixture) logged(text string) int {
	f.logMu.Lock()
	defer f.logMu.Unlock()
	return strings.Count(f.log.String(), text)
}

// apply makes a crawler of each of proofs: Bot0, Bot1 and so on.
func (f *fixture) apply(proofs ...crawler.Proofs) []*crawler.Crawler {
	var all []*crawler.Crawler
	for i, p := range proofs {
		all = append(all, &crawler.Crawler{Name: fmt.Sprint("Bot", i), Proofs: p})
	}
	f.bot = all[0]
	f.Apply(Settings{Catalogue: &crawler.Catalogue{All: all}, Resolver: f.resolver})
	return all
}

func (f *fixture) from(addr string) *Claim {
	return &Claim{Crawler: f.bot, Addr: netip.MustParseAddr(addr)}
}

// settle waits until no fetch or look-up is under way.
func (f *fixture) settle() {
	f.t.Helper()
	testkit.Eventually(f.t, "fetches and look-ups to end", func() bool {
		for _, s := range f.rules.Load().sources {
			if s.running.Load() != nil {
				return false
			}
		}
		return f.names.running.Size() == 0
	})
}

// settled returns the result once whatever the claim sets off has ended.
func (f *fixture) settled(c *Claim, now time.Time) Result {
	f.t.Helper()
	f.settle()
	f.Judge(c, now)
	f.settle()
	return f.Judge(c, now)
}

func (f *fixture) want(addr string, verdict crawler.Verdict) {
	f.t.Helper()
	if got := f.settled(f.from(addr), time.Now()); got != (Result{Crawler: f.bot, Verdict: verdict}) {
		f.t.Errorf("%s is %s (pending: %v), want %s; sources: %+v", addr, got.Verdict, got.Pending, verdict, f.Sources())
	}
}

func TestVerdictOfSeveralProofs(t *testing.T) {
	t.Parallel()
	const addr = "192.0.2.7"
	has, lacks := closing(t, crawlertest.NewList("192.0.2.0/24")).URL, closing(t, crawlertest.NewList("198.51.100.0/24")).URL
	dead := closing(t, crawlertest.NewList())
	dead.Answer(http.StatusServiceUnavailable, "")
	here, elsewhere := []netip.Prefix{netip.MustParsePrefix("192.0.2.0/28")}, []netip.Prefix{netip.MustParsePrefix("192.0.2.16/28")}
	its, other := []string{"bot.test"}, []string{"other.test"}
	signers := []string{closing(t, crawlertest.NewSigner()).URL}
	for name, c := range map[string]struct {
		proofs   crawler.Proofs
		dnsFails bool
		want     crawler.Verdict
	}{
		"no proof":                        {want: unknown},
		"only a signer":                   {proofs: crawler.Proofs{Signers: signers}, want: unknown},
		"in its network":                  {proofs: crawler.Proofs{Networks: here, Lists: []string{lacks}, Domains: other}, want: verified},
		"outside its network":             {proofs: crawler.Proofs{Networks: elsewhere}, want: impostor},
		"in its second list":              {proofs: crawler.Proofs{Networks: elsewhere, Lists: []string{lacks, has}}, want: verified},
		"one list dead, the other has it": {proofs: crawler.Proofs{Lists: []string{dead.URL, has}}, want: verified},
		"one list dead, the other lacks":  {proofs: crawler.Proofs{Lists: []string{dead.URL, lacks}}, want: unknown},
		"only DNS has it":                 {proofs: crawler.Proofs{Lists: []string{lacks}, Domains: its}, want: verified},
		"list dead, DNS says no":          {proofs: crawler.Proofs{Lists: []string{dead.URL}, Domains: other}, want: unknown},
		"list says no, DNS fails":         {proofs: crawler.Proofs{Lists: []string{lacks}, Domains: its}, dnsFails: true, want: unknown},
		"all say no, and it did not sign": {proofs: crawler.Proofs{Networks: elsewhere, Lists: []string{lacks}, Domains: other, Signers: signers}, want: impostor},
		"it roams, and all say no":        {proofs: crawler.Proofs{Networks: elsewhere, Lists: []string{lacks}, Domains: other, Roams: true}, want: unknown},
		"it roams, and is listed":         {proofs: crawler.Proofs{Lists: []string{has}, Roams: true}, want: verified},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, "")
			server := f.withDNS()
			server.Add(addr, "a.bot.test")
			if c.dnsFails {
				server.Fail(dns.RcodeServerFailure)
			}
			f.apply(c.proofs)
			f.want(addr, c.want)
			if got := f.settled(&Claim{Crawler: f.bot}, time.Now()); got.Verdict != unknown {
				t.Errorf("with no address it is %s", got.Verdict)
			}
		})
	}
}

func TestReloadKeepsWhatStillApplies(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	server, list := f.withDNS(), closing(t, crawlertest.NewList("192.0.2.0/24", "2001:db8::/32"))
	server.Add("198.51.100.1", "a.bot.test")
	proofs := crawler.Proofs{Lists: []string{list.URL}, Domains: []string{"bot.test"}}
	f.apply(proofs, proofs)
	f.want("192.0.2.1", verified)
	if server.Queries() != 0 {
		t.Error("DNS was asked about a listed address")
	}
	f.want("198.51.100.1", verified)
	f.want("198.51.100.2", impostor)
	before, queries := f.from("198.51.100.1"), server.Queries()

	f.apply(proofs, proofs)
	f.want("198.51.100.2", impostor)
	if got := f.Judge(before, time.Now()); got != (Result{Crawler: before.Crawler, Verdict: verified}) {
		t.Errorf("a claim of the last catalogue: %+v", got)
	}
	if list.Fetches() != 1 || server.Queries() != queries {
		t.Errorf("%d fetches of a shared list, and %d further queries", list.Fetches(), server.Queries()-queries)
	}
	got := f.Sources()
	if len(got) != 1 || got[0].URL != list.URL || got[0].Kind != "list" || got[0].Entries != 2 || got[0].Fetched.IsZero() ||
		got[0].Stale || got[0].Error != "" || !slices.Equal(got[0].Crawlers, []string{"Bot0", "Bot1"}) {
		t.Errorf("sources: %+v", got)
	}

	for _, turnOff := range []func(){func() { f.Apply(Settings{}) }, func() { f.apply(proofs); f.Close(); f.apply(proofs) }} {
		turnOff()
		f.want("192.0.2.1", unknown)
		f.want("198.51.100.2", unknown)
		if got := f.Sources(); len(got) != 0 {
			t.Errorf("sources while off: %+v", got)
		}
	}
}

func TestRealCrawlerIsNeverAnImpostorDuringReloads(t *testing.T) {
	t.Parallel()
	f := newFixture(t, t.TempDir())
	f.withDNS().Add("198.51.100.1", "a.bot.test")
	list, signer := closing(t, crawlertest.NewList("192.0.2.0/24")), closing(t, crawlertest.NewSigner())
	proofs := func(i int) crawler.Proofs {
		return crawler.Proofs{Lists: []string{fmt.Sprint(list.URL, "?", i/2)}, Domains: []string{"bot.test", fmt.Sprint(i/3, ".test")}, Signers: []string{signer.URL}}
	}
	f.apply(proofs(0))
	var visitors sync.WaitGroup
	var stopped atomic.Bool
	for _, claim := range []*Claim{f.from("192.0.2.1"), f.from("198.51.100.1"), f.signed(signer.Sign(site, time.Now())...)} {
		visitors.Go(func() {
			for !stopped.Load() {
				if f.Await(claim).Verdict == impostor {
					t.Errorf("%v was an impostor", claim.Addr)
					return
				}
				runtime.Gosched()
			}
		})
	}
	for i := range 12 {
		if i%4 == 0 {
			f.Apply(Settings{})
		}
		f.apply(proofs(i))
		f.settle()
	}
	stopped.Store(true)
	visitors.Wait()
}

func TestCloseEndsWhatHangs(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	server, list := f.withDNS(), closing(t, crawlertest.NewList())
	server.Hold()
	list.Hang()
	f.apply(crawler.Proofs{Lists: []string{list.URL}, Domains: []string{"bot.test"}})
	if got := f.Judge(f.from("192.0.2.1"), time.Now()); got != (Result{f.bot, unknown, true}) {
		t.Errorf("got %+v", got)
	}
	testkit.Eventually(t, "both to be asked", func() bool { return list.Fetches() > 0 && server.Queries() > 0 })
	f.Close()
	if f.logged("level=") != 0 || f.names.running.Size() != 0 {
		t.Errorf("%d look-ups are left, and the log has: %s", f.names.running.Size(), &f.log)
	}
}

// rememberedClaims returns a verifier with a list of 1,000 ranges, and for each way to a verdict an address that takes it.
func rememberedClaims(t testing.TB) (*fixture, map[string]netip.Addr) {
	var prefixes []string
	for i := range 1000 {
		prefixes = append(prefixes, fmt.Sprintf("10.%d.%d.0/27", i/250, i%250))
	}
	f := newFixture(t, "")
	f.withDNS().Add("192.0.2.1", "crawl-192-0-2-1.bot.test")
	f.apply(crawler.Proofs{Lists: []string{closing(t, crawlertest.NewList(prefixes...)).URL}, Domains: []string{"bot.test"}})
	f.want("10.2.77.3", verified)
	f.want("192.0.2.1", verified)
	f.want("192.0.2.2", impostor)
	return f, map[string]netip.Addr{"list": f.from("10.2.77.3").Addr, "dns": f.from("192.0.2.1").Addr, "impostor": f.from("192.0.2.2").Addr}
}

func TestRememberedClaimAllocatesNothing(t *testing.T) {
	f, addrs := rememberedClaims(t)
	for name, addr := range addrs {
		if n := testing.AllocsPerRun(100, func() { f.Judge(&Claim{Crawler: f.bot, Addr: addr}, time.Now()) }); n != 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
}

func BenchmarkJudge(b *testing.B) {
	f, addrs := rememberedClaims(b)
	now := time.Now()
	for name, addr := range addrs {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				f.Judge(&Claim{Crawler: f.bot, Addr: addr}, now)
			}
		})
	}
}

func BenchmarkJudgeSigned(b *testing.B) {
	f, signer := withSigner(b)
	now := time.Now()
	padded := signer.Sign(site, now)
	for i := 1; i < len(padded); i += 2 {
		for n := 0; len(padded[i]) < maxFieldSize-8; n++ {
			padded[i] += fmt.Sprint(",a", n)
		}
	}
	for name, fields := range map[string][]string{"signed": signer.Sign(site, now), "signed, with full fields": padded} {
		b.Run(name, func(b *testing.B) {
			claim := f.signed(fields...)
			for b.Loop() {
				if f.Judge(claim, now).Verdict != verified {
					b.Fatal("not verified")
				}
			}
		})
	}
}
