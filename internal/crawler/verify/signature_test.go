package verify

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit/crawlertest"
)

const (
	site      = "example.com"
	authority = `"@authority": ` + site
)

// signedBy gives a crawler a network too, which the claims of signed are not in: without a good signature they are impostors.
func signedBy(agents ...string) crawler.Proofs {
	return crawler.Proofs{Signers: agents, Networks: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}}
}

func withSigner(t testing.TB) (*fixture, *crawlertest.Signer) {
	f, signer := newFixture(t, ""), closing(t, crawlertest.NewSigner())
	f.apply(signedBy(signer.URL))
	f.settle()
	return f, signer
}

// signed returns a claim with fields, which are given as name, value, name, value and so on.
func (f *fixture) signed(fields ...string) *Claim {
	c := f.from("203.0.113.1")
	c.Signed, c.Method, c.Scheme, c.Authority, c.Target = true, http.MethodGet, "https", site, "/a%20b?x=1"
	for pair := range slices.Chunk(fields, 2) {
		c.Header = append(c.Header, page.Field{Name: pair[0], Value: pair[1]})
	}
	return c
}

func (f *fixture) wantSigned(signer *crawlertest.Signer, verdict crawler.Verdict) {
	f.t.Helper()
	if got := f.settled(f.signed(signer.Sign(site, time.Now())...), time.Now()); got != (Result{Crawler: f.bot, Verdict: verdict}) {
		f.t.Errorf("got %s (pending: %v), want %s; sources: %+v", got.Verdict, got.Pending, verdict, f.Sources())
	}
}

// The Ed25519 test vectors of the IETF's Web Bot Auth drafts (Thibault Meunier and
// others), made with the test key of RFC 9421, appendix B.1.4.
const (
	vectorAgent   = "https://signature-agent.test"
	vectorKeys    = `{"keys":[{"kty":"OKP","crv":"Ed25519","x":"JrQLj5P_89iXES9-vFgrIy29clF9CC_oPPsw3c5D0bs"}]}`
	vectorCreated = 1735689600
	vectorKey     = `;created=1735689600;keyid="poqkLGiymh_W0uP6PZFw-dvez3QJT5SolqXBCW38r0U";alg="ed25519"`
)

var vectors = []struct{ agent, input, signature string }{
	{
		`"https://signature-agent.test"`,
		`sig2=("@authority" "signature-agent")` + vectorKey + `;expires=1735693200` +
			`;nonce="e8N7S2MFd/qrd6T2R3tdfAuuANngKI7LFtKYI/vowzk4lAZYadIX6wW25MwG7DCT9RUKAJ0qVkU0mEeLElW1qg==";tag="web-bot-auth"`,
		`sig2=:jdq0SqOwHdyHr9+r5jw3iYZH6aNGKijYp/EstF4RQTQdi5N5YYKrD+mCT1HA1nZDsi6nJKuHxUi/5Syp3rLWBA==:`,
	},
	{
		`agent2="https://signature-agent.test"`,
		`sig2=("@authority" "signature-agent";key="agent2")` + vectorKey + `;expires=4889289600` +
			`;nonce="n9p433xm+NJ3ph3upfBIGmsuwHw387YV7Q/F+6BSpGCVjYCqQw6rznNA8PVVLySrAWsv0hQtFioQb6E1YsauiA==";tag="web-bot-auth"`,
		`sig2=:RdNFx5Bj6au3YgAMQL/RzmUlZE8QZLIaXGRpw985hWnwPfMxT228NMk6ehRS1PSl4e8PhbNZACSanGdhEwYCCg==:`,
	},
}

func withVectorKey(t testing.TB) *fixture {
	f := newFixture(t, "")
	f.transport = &operator{status: http.StatusOK, body: vectorKeys}
	f.apply(signedBy(vectorAgent))
	f.settle()
	return f
}

func TestPublishedVectors(t *testing.T) {
	t.Parallel()
	f := withVectorKey(t)
	for _, v := range vectors {
		c := f.signed("signature-agent", v.agent, "signature-input", v.input, "signature", v.signature)
		for host, want := range map[string]crawler.Verdict{site: verified, "Example.COM:443": verified, "example.com:8443": impostor, "example.org": impostor} {
			c.Authority = host
			if got := f.Judge(c, time.Unix(vectorCreated, 0)); got.Verdict != want {
				t.Errorf("%s, sent to %s: %s", v.agent, host, got.Verdict)
			}
		}
	}
}

// Nothing that a visitor writes may cause a panic, or be verified without one of the signatures that the key made.
func FuzzSignatureFields(fuzz *testing.F) {
	for _, v := range vectors {
		fuzz.Add(v.agent, v.input, v.signature)
	}
	fuzz.Add(`a="`+vectorAgent+`";type=directory, b=(1 2), c=%"x", d=@1`,
		`s=("@target-uri" "@query" "signature-agent" "signature";key="t" 1.5 :AA==:)`+vectorKey+`;expires=1735693200;tag="web-bot-auth"`,
		`s=:`+strings.Repeat("A", 86)+`==:, t`)
	f := withVectorKey(fuzz)
	fuzz.Fuzz(func(t *testing.T, agent, input, signature string) {
		got := f.Judge(f.signed("Signature-Agent", agent, "Signature-Input", input, "Signature", signature), time.Unix(vectorCreated, 0))
		genuine := strings.Contains(signature, vectors[0].signature[6:90]) || strings.Contains(signature, vectors[1].signature[6:90])
		if got.Verdict == verified && (!genuine || !strings.Contains(agent, vectorAgent)) {
			t.Error("it was verified")
		}
	})
}

func TestWhatASignatureMustCover(t *testing.T) {
	t.Parallel()
	f, signer := withSigner(t)
	now, agent := time.Now(), `"`+signer.URL+`"`
	whole := `"signature-agent": ` + agent
	for _, c := range []struct {
		want  crawler.Verdict
		agent string
		lines []string
	}{
		{verified, agent, []string{authority, `"@method": GET`, `"@path": /a%20b`, whole}},
		{verified, agent, []string{`"@target-uri": https://example.com/a%20b?x=1`, whole}},
		{verified, agent, []string{authority, `"@scheme": https`, `"@query": ?x=1`, `"@request-target": /a%20b?x=1`, `"accept": a/b, c/d`, whole}},
		{verified, "g=" + agent, []string{authority, `"signature-agent": g=` + agent}},
		{verified, `a="https://a.test",  g=` + agent + ";type=directory", []string{authority, `"signature-agent";key="g": ` + agent + ";type=directory"}},
		{verified, `"` + signer.URL + `/"`, []string{authority, `"signature-agent": "` + signer.URL + `/"`}},
		{verified, `"` + signer.URL + directoryPath + `"`, []string{authority, `"signature-agent": "` + signer.URL + directoryPath + `"`}},

		{impostor, `"` + signer.URL + `/user"`, []string{authority, `"signature-agent": "` + signer.URL + `/user"`}},
		{impostor, agent, []string{authority}},
		{impostor, agent, []string{`"@path": /a%20b`, whole}},
		{impostor, agent, []string{authority, authority, whole}},
		{impostor, agent, []string{authority, `"@path": /other`, whole}},
		{impostor, agent, []string{authority, `"x-missing": `, whole}},
		{impostor, agent, []string{authority, `"@status": `, whole}},
		{impostor, agent, []string{authority, `"accept";bs: a/b, c/d`, whole}},
		{impostor, "g=" + agent, []string{authority, `"signature-agent";key="g": ` + agent, `"signature-agent";key="h": `}},
		{impostor, agent, []string{authority, `"accept";key="a": `, whole}},
		{impostor, `a="https://a.test", g=` + agent, []string{authority, `"signature-agent";key="a": "https://a.test"`}},
	} {
		input, signature := signer.SignLines(signer.Parameters(now, now.Add(time.Minute)), c.lines...)
		claim := f.signed("Accept", "a/b", "Accept", "c/d", "Signature-Agent", c.agent, "Signature-Input", "s="+input, "Signature", "s="+signature)
		if got := f.Judge(claim, now); got.Verdict != c.want {
			t.Errorf("%s with %q: %s, want %s", c.agent, c.lines, got.Verdict, c.want)
		}
	}
}

func TestSignatureParameters(t *testing.T) {
	t.Parallel()
	f, signer := withSigner(t)
	now, agent := time.Now(), `"`+signer.URL+`"`
	between := func(created, expires time.Duration) string {
		return signer.Parameters(now.Add(created), now.Add(expires))
	}
	changed := func(from, to string) string { return strings.Replace(between(0, time.Minute), from, to, 1) }
	for parameters, want := range map[string]crawler.Verdict{
		between(4*time.Minute, time.Hour):   verified,
		between(6*time.Minute, time.Hour):   impostor,
		between(-time.Hour, -4*time.Minute): verified,
		between(-time.Hour, -6*time.Minute): impostor,
		between(-23*time.Hour, 365*day):     verified,
		between(-25*time.Hour, 365*day):     impostor,
		between(time.Minute, 0):             impostor,
		changed(`;alg="ed25519"`, ""):       verified,
		changed("ed25519", "hmac-sha256"):   impostor,
		changed("web-bot-auth", "payment"):  impostor,
		changed("tag=", "other="):           impostor,
		changed("created=", "other="):       impostor,
		changed("expires=", "other="):       impostor,
		changed("keyid=", "other="):         impostor,
	} {
		input, signature := signer.SignLines(parameters, authority, `"signature-agent": `+agent)
		if got := f.Judge(f.signed("Signature-Agent", agent, "Signature-Input", "s="+input, "Signature", "s="+signature), now); got.Verdict != want {
			t.Errorf("%s: %s, want %s", parameters, got.Verdict, want)
		}
	}
}

func TestSeveralSignaturesWithinBounds(t *testing.T) {
	t.Parallel()
	f, signer := withSigner(t)
	now := time.Now()
	good := signer.Sign(site, now)
	input, wrong := signer.SignLines(signer.Parameters(now, now), `"@authority": example.org`, `"signature-agent";key="sig1": "`+signer.URL+`"`)
	for _, c := range []struct {
		input  string // of those before the good one
		copies int
		want   crawler.Verdict
	}{
		{`("@method");tag="cdn"`, maxSignatures - 1, verified},
		{`("@method");tag="cdn"`, maxSignatures, impostor},
		{input, maxChecks - 1, verified},
		{input, maxChecks, impostor},
		{`();x="` + strings.Repeat("x", maxFieldSize) + `"`, 1, impostor},
	} {
		var fields []string
		for i := range c.copies {
			fields = append(fields, "Signature-Input", fmt.Sprintf("s%d=%s", i, c.input), "Signature", fmt.Sprintf("s%d=%s", i, wrong))
		}
		if got := f.Judge(f.signed(append(fields, good...)...), now); got.Verdict != c.want {
			t.Errorf("after %d of %.40s: %s", c.copies, c.input, got.Verdict)
		}
	}
}

func TestComponentsAreBounded(t *testing.T) {
	t.Parallel()
	f, signer := withSigner(t)
	now, agent := time.Now(), `"`+signer.URL+`"`
	for count, want := range map[int]crawler.Verdict{maxComponents: verified, maxComponents + 1: impostor} {
		lines, fields := []string{authority, `"signature-agent": ` + agent}, []string{"Signature-Agent", agent}
		for len(lines) < count {
			name := fmt.Sprint("x-", len(lines))
			lines, fields = append(lines, `"`+name+`": 1`), append(fields, name, "1")
		}
		input, signature := signer.SignLines(signer.Parameters(now, now), lines...)
		if got := f.Judge(f.signed(append(fields, "Signature-Input", "s="+input, "Signature", "s="+signature)...), now); got.Verdict != want {
			t.Errorf("with %d components: %s", count, got.Verdict)
		}
	}
}

func TestWhomASignatureVerifies(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	first, second, unlisted := closing(t, crawlertest.NewSigner()), closing(t, crawlertest.NewSigner()), closing(t, crawlertest.NewSigner())
	bots := f.apply(signedBy(first.URL), signedBy(second.URL), crawler.Proofs{Signers: []string{second.URL}})
	now := time.Now()
	for i, c := range []struct {
		named *crawler.Crawler
		by    *crawlertest.Signer
		site  string
		want  Result
	}{
		{nil, second, site, Result{Crawler: bots[1], Verdict: verified}},
		{nil, second, "example.org", Result{Verdict: unknown}},
		{nil, unlisted, site, Result{Verdict: unknown}},
		{bots[2], second, site, Result{Crawler: bots[2], Verdict: verified}},
		{bots[2], second, "example.org", Result{Crawler: bots[2], Verdict: unknown}},
		{bots[0], second, site, Result{Crawler: bots[0], Verdict: impostor}},
		{bots[0], unlisted, site, Result{Crawler: bots[0], Verdict: impostor}},
	} {
		claim := f.signed(c.by.Sign(c.site, now)...)
		claim.Crawler = c.named
		if got := f.settled(claim, now); got != c.want {
			t.Errorf("case %d: %+v, want %+v", i, got, c.want)
		}
	}
	claim := f.signed(first.Sign("example.org", now)...)
	claim.Addr = netip.MustParseAddr("192.0.2.1")
	if got := f.Judge(claim, now); got.Verdict != verified {
		t.Errorf("a broken signature from the crawler's own address: %s", got.Verdict)
	}
	if unlisted.Fetches() != 0 || second.Fetches() != 1 {
		t.Errorf("%d fetches from an unlisted signer, and %d from a shared one", unlisted.Fetches(), second.Fetches())
	}
}
