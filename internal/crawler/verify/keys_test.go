package verify

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/testkit/crawlertest"
)

func TestUnknownKeyIsFetchedOnceAMinute(t *testing.T) {
	t.Parallel()
	f, signer := withSigner(t)
	now := time.Now()
	withdrawn := f.signed(signer.Sign(site, now)...)
	signer.Rotate()
	rotated := f.signed(signer.Sign(site, now)...)
	release := make(chan struct{})
	signer.Handle(func(w http.ResponseWriter, _ *http.Request) {
		<-release
		_, _ = w.Write([]byte(signer.Directory()))
	})
	if got := f.Judge(rotated, now); got != (Result{f.bot, unknown, true}) {
		t.Errorf("while the new key is fetched: %+v", got)
	}
	close(release)
	if got := f.settled(rotated, now); got.Verdict != verified {
		t.Errorf("with the new key: %+v", got)
	}
	for _, c := range []struct {
		after   time.Duration
		fetches int
	}{{0, 2}, {50 * time.Second, 2}, {70 * time.Second, 3}} {
		if got := f.settled(withdrawn, now.Add(c.after)); got.Verdict != impostor || signer.Fetches() != c.fetches {
			t.Errorf("with the old key after %v: %s, and %d fetches", c.after, got.Verdict, signer.Fetches())
		}
	}

	signer.Answer(http.StatusServiceUnavailable, "")
	if got := f.settled(withdrawn, now.Add(3*time.Minute)); got.Verdict != unknown {
		t.Errorf("with a key that cannot be asked about: %s", got.Verdict)
	}
	f.wantSigned(signer, verified)
}

func TestFormsOfADirectory(t *testing.T) {
	t.Parallel()
	signer, elsewhere := closing(t, crawlertest.NewSigner()), closing(t, crawlertest.NewList())
	changed := func(from, to string) string { return strings.Replace(signer.Directory(), from, to, 1) }
	expiring := func(d time.Duration) string {
		return changed(`"crv"`, fmt.Sprintf(`"exp":%d,"crv"`, time.Now().Add(d).Unix()))
	}
	check := func(want crawler.Verdict) {
		t.Helper()
		f := newFixture(t, "")
		f.apply(signedBy(signer.URL))
		f.wantSigned(signer, want)
		f.Close()
	}
	for directory, want := range map[string]crawler.Verdict{
		changed("[", `[{"kty":"RSA","n":"AQAB","e":"AQAB"},`):     verified,
		changed(`"crv"`, `"kid":"one","nbf":1743465600000,"crv"`): verified,
		vectorKeys:                    impostor,
		vectorKeys[:50]:               unknown,
		expiring(time.Hour):           verified,
		expiring(-time.Hour):          impostor,
		changed("Ed25519", "X25519"):  impostor,
		`{"keys":[]}`:                 impostor,
		`{"error":"busy"}`:            unknown,
		changed(`"x":"`, `"x":"AAAA`): unknown,
	} {
		t.Log(directory)
		signer.Answer(http.StatusOK, directory)
		check(want)
	}
	elsewhere.Answer(http.StatusOK, signer.Directory())
	signer.Handle(http.RedirectHandler(elsewhere.URL, http.StatusFound).ServeHTTP)
	check(unknown)
	if elsewhere.Fetches() != 0 {
		t.Error("a redirect was followed")
	}
}

func TestKeyMayBeNamedByItsKid(t *testing.T) {
	t.Parallel()
	f, signer := newFixture(t, ""), closing(t, crawlertest.NewSigner())
	signer.Answer(http.StatusOK, strings.Replace(signer.Directory(), `"crv"`, `"kid":"one","crv"`, 1))
	f.apply(signedBy(signer.URL))
	now, agent := time.Now(), `"`+signer.URL+`"`
	input, signature := signer.SignLines(strings.Replace(signer.Parameters(now, now), signer.KeyID(), "one", 1), authority, `"signature-agent": `+agent)
	if got := f.settled(f.signed("Signature-Agent", agent, "Signature-Input", "s="+input, "Signature", "s="+signature), now); got.Verdict != verified {
		t.Errorf("got %+v", got)
	}
}
