package verify

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/crawlertest"
)

func named(domains ...string) crawler.Proofs { return crawler.Proofs{Domains: domains} }

func TestReverseDNSIsConfirmedForward(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	server := f.withDNS()
	f.apply(named("first.test", "bot.test"), named("other.test"))
	for addr, name := range map[string]string{
		"192.0.2.1": "crawl-1.geo.bot.test", "192.0.2.2": "Crawl-2.BOT.Test", "192.0.2.3": "bot.test", "2001:db8::1": "six.bot.test",
		"127.0.0.1": "in-etc-hosts.bot.test",
	} {
		server.Add(addr, name)
		f.want(addr, verified)
	}
	f.want("::ffff:192.0.2.1", verified)
	for addr, name := range map[string]string{
		"192.0.2.11": "evilbot.test", "192.0.2.12": "bot.test.evil.test", "192.0.2.13": `evil\.bot.test`, "192.0.2.14": "a.other.test",
	} {
		server.Add(addr, name)
		f.want(addr, impostor)
	}
	for addr, name := range map[string]string{
		"192.0.2.21": "crawl-1.geo.bot.test", "192.0.2.22": "made-up.bot.test", "192.0.2.23": "six.bot.test", "2001:db8::2": "six.bot.test",
	} {
		server.AddReverse(addr, name)
		f.want(addr, impostor)
	}
	f.want("192.0.2.30", impostor) // it has no name

	for i := range 20 { // too much for UDP
		server.AddReverse("192.0.2.40", fmt.Sprintf("%s%d.hosting.test", strings.Repeat("x", 40), i))
	}
	server.AddReverse("192.0.2.40", "gone.bot.test")
	server.AddForward("many.bot.test", "192.0.2.41")
	server.Add("192.0.2.40", "many.bot.test")
	f.want("192.0.2.40", verified)

	before := server.Queries()
	for i := range 9 {
		server.AddReverse("192.0.2.50", fmt.Sprintf("%d.bot.test", i))
	}
	f.want("192.0.2.50", impostor)
	if n := server.Queries() - before; n != 1+maxNames {
		t.Errorf("%d queries for one address", n)
	}
}

func TestFailingDNSIsNoAnswer(t *testing.T) {
	t.Parallel()
	for _, rcode := range []int{dns.RcodeServerFailure, dns.RcodeRefused, dns.RcodeNotImplemented} {
		for _, queryType := range []uint16{dns.TypePTR, dns.TypeA} {
			f := newFixture(t, "")
			server := f.withDNS()
			server.Add("192.0.2.1", "a.bot.test")
			server.Fail(rcode, queryType)
			f.apply(named("bot.test"))
			f.want("192.0.2.1", unknown)
			server.Fail(dns.RcodeSuccess)
			if got := f.settled(f.from("192.0.2.1"), time.Now().Add(2*time.Minute)); got.Verdict != verified {
				t.Errorf("after %s has passed: %+v", dns.RcodeToString[rcode], got)
			}
		}
	}
}

func TestSilentDNSIsNoAnswer(t *testing.T) {
	t.Parallel()
	server := closing(t, crawlertest.NewDNS())
	server.Hold()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if names, err := confirmedNames(ctx, &dnsSettings{resolver: server.Addr}, netip.MustParseAddr("192.0.2.1")); err == nil {
		t.Errorf("got %v and no error", names)
	}
}

func TestAbsentResolverIsLoggedOnce(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "") // nothing listens on its resolver's port
	f.apply(named("bot.test"))
	for i := range 3 * failuresToWarn {
		f.want(fmt.Sprint("192.0.2.", i), unknown)
	}
	if f.logged("DNS does not answer") != 1 {
		t.Errorf("the log has: %s", &f.log)
	}
}

func TestReferralIsNoAnswerAndTheNextServerIsAsked(t *testing.T) {
	t.Parallel()
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	testkit.Must(t, err)
	defer conn.Close()
	go func() {
		_ = dns.ActivateAndServe(nil, conn, dns.HandlerFunc(func(w dns.ResponseWriter, q *dns.Msg) { _ = w.WriteMsg(new(dns.Msg).SetReply(q)) }))
	}()
	f := newFixture(t, "")
	good := f.withDNS()
	good.Add("192.0.2.1", "a.bot.test")
	f.resolver = conn.LocalAddr().String()
	f.apply(named("bot.test"))
	f.want("192.0.2.1", unknown)
	if records, err := query(t.Context(), []string{f.resolver, good.Addr}, "a.bot.test.", dns.TypeA); len(records) != 1 {
		t.Errorf("from two servers: %v, %v", records, err)
	}
}

func TestSystemServers(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "resolv.conf")
	if got := systemServers(path); !slices.Equal(got, []string{"127.0.0.1:53"}) {
		t.Errorf("with no file: %v", got)
	}
	testkit.Must(t, os.WriteFile(path, []byte("search corp.test\nnameserver 192.0.2.53\nnameserver 2001:db8::53\n"), 0o600))
	if got := systemServers(path); !slices.Equal(got, []string{"192.0.2.53:53", "[2001:db8::53]:53"}) {
		t.Errorf("got %v", got)
	}
}
