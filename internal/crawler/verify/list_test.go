package verify

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/crawlertest"
)

func listed(urls ...string) crawler.Proofs { return crawler.Proofs{Lists: urls} }

func TestFormsOfAList(t *testing.T) {
	t.Parallel()
	f, list := newFixture(t, ""), closing(t, crawlertest.NewList())
	list.Answer(http.StatusOK, "\ufeff"+crawlertest.ListJSON("192.0.2.9/28", " 192.0.2.77 ", "::ffff:198.51.100.0/120", "2001:DB8:1::/48"))
	f.apply(listed(list.URL))
	for _, addr := range []string{"192.0.2.0", "192.0.2.15", "::ffff:192.0.2.1", "192.0.2.77", "198.51.100.255", "2001:db8:1::5", "2001:db8:1::5%eth0"} {
		f.want(addr, verified)
	}
	for _, addr := range []string{"192.0.1.255", "192.0.2.16", "192.0.2.78", "198.51.101.0", "2001:db8:2::", "::c000:201"} {
		f.want(addr, impostor)
	}
}

func TestAddressSetAgreesWithAPlainSearch(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	var addrs []netip.Addr
	for n := range 64 { // the last two kinds share sort keys
		for _, format := range []string{"192.0.2.%d", "2001:db8:0:%x::", "2001:db8:0:1::%x"} {
			addrs = append(addrs, netip.MustParseAddr(fmt.Sprintf(format, n)))
		}
	}
	for range 100 {
		var prefixes []netip.Prefix
		for range random.IntN(20) {
			addr := addrs[random.IntN(len(addrs))]
			bits := addr.BitLen() - random.IntN(5)
			if addr.Is6() && random.IntN(3) == 0 {
				bits -= 64
			}
			prefixes = append(prefixes, netip.PrefixFrom(addr, bits))
		}
		set := newAddressSet(prefixes)
		for _, addr := range addrs {
			if want := slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(addr) }); set.contains(addr) != want {
				t.Fatalf("%v in %v: want %v", addr, prefixes, want)
			}
		}
	}
}

func TestRedirects(t *testing.T) {
	t.Parallel()
	list, moved, loop := closing(t, crawlertest.NewList("192.0.2.0/24")), closing(t, crawlertest.NewList()), closing(t, crawlertest.NewList())
	moved.Handle(http.RedirectHandler(list.URL, http.StatusMovedPermanently).ServeHTTP)
	loop.Handle(http.RedirectHandler(loop.URL, http.StatusFound).ServeHTTP)
	f := newFixture(t, "")
	f.apply(listed(moved.URL))
	f.want("192.0.2.1", verified)
	f.apply(listed(loop.URL))
	f.want("192.0.2.1", unknown)
	if got := f.Sources()[0].Error; !strings.Contains(got, "at most 5 redirects") {
		t.Errorf("the error is %q", got)
	}
}

func TestListIsFetchedThroughAProxy(t *testing.T) {
	proxy := closing(t, crawlertest.NewList())
	const url = "http://0.0.0.0:1/bots.json" // this machine, but not by a name that is exempt from proxies
	proxy.Handle(func(w http.ResponseWriter, r *http.Request) {
		if r.RequestURI == url && r.UserAgent() == "pagekiln-test" {
			_, _ = w.Write([]byte(crawlertest.ListJSON("192.0.2.0/24")))
		}
	})
	for _, name := range []string{"HTTP_PROXY", "http_proxy"} {
		t.Setenv(name, strings.TrimSuffix(proxy.URL, "/bots.json"))
	}
	t.Setenv("NO_PROXY", "")
	t.Setenv("no_proxy", "")
	f := newFixture(t, "")
	f.apply(listed(url))
	f.want("192.0.2.1", verified)
}

func TestListsAndKeysOutlastARestart(t *testing.T) {
	t.Parallel()
	folder := filepath.Join(t.TempDir(), "crawlers")
	list, signer := closing(t, crawlertest.NewList("192.0.2.0/24")), closing(t, crawlertest.NewSigner())
	start := func() *fixture {
		f := newFixture(t, folder)
		f.apply(crawler.Proofs{Lists: []string{list.URL}, Signers: []string{signer.URL}})
		return f
	}
	f := start()
	f.settle()
	f.Close()

	list.Answer(http.StatusBadGateway, "")
	signer.Answer(http.StatusBadGateway, "")
	f = start()
	f.want("192.0.2.1", verified)
	f.want("198.51.100.1", impostor)
	f.wantSigned(signer, verified)
	f.Close()

	files, err := filepath.Glob(filepath.Join(folder, "*"))
	if err != nil || len(files) != 2 {
		t.Fatalf("files: %v, %v", files, err)
	}
	for _, file := range files {
		testkit.Must(t, os.Truncate(file, 90))
	}
	f = start()
	f.want("192.0.2.1", unknown)
	if f.logged("cannot read the saved copy") != 2 {
		t.Errorf("the log has: %s", &f.log)
	}
	f.Close()

	list.Set("192.0.2.0/24")
	start().want("192.0.2.1", verified)
}
