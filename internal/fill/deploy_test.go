package fill

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

// sees shows the filler a version of the site, and reports whether it purged the host.
func (g *rig) sees(version string) bool {
	before := g.Store.Generation(g.host.ID)
	g.notice(g.host, &g.site(g.host).header, "header", version)
	return g.Store.Generation(g.host.ID) != before
}

func TestAReleaseWhileS3FailsIsOnePurge(t *testing.T) {
	s3 := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusForbidden) }))
	t.Cleanup(s3.Close)
	g := newRig(t, "", fmt.Sprintf("fallback: {s3: {endpoint: %q, bucket: pages, access_key: key, secret_key: secret}}", s3.URL))
	if got := [...]bool{g.sees("1"), g.sees("2"), g.sees("2")}; got != [...]bool{false, true, false} {
		t.Errorf("purged: %v", got)
	}
	if waiting := g.Store.Stats().S3Owed; waiting != 1 {
		t.Errorf("%d purges wait for S3", waiting)
	}
}

func TestAReleaseWhosePurgeWasRefusedIsPurgedAtTheNextAnswer(t *testing.T) {
	redis := redistest.Start(t)
	g := newRig(t, "", fmt.Sprintf("redis: {addr: %q}", redis.Addr))
	g.sees("1")
	redis.Command("ACL", "SETUSER", "default", "-xadd")
	if g.sees("2") {
		t.Fatal("Redis took the purge")
	}
	redis.Command("ACL", "SETUSER", "default", "+xadd")
	for deadline := time.Now().Add(30 * time.Second); !g.sees("2"); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the purge was not repeated")
		}
	}
}
