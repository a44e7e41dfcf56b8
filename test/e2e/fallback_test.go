package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

func TestEveryKindOfFailureGetsTheStaleCopy(t *testing.T) {
	t.Parallel()
	inStoringModes(t, answer(200, "good", fresh), func(t *testing.T, s *site, g *gatewaytest.Local) {
		for _, status := range []int{500, 503, 408} {
			s.become(answer(200, "good", fresh))
			g.Get("/")
			purgeURL(t, g.Gateway, "/", true)
			s.become(answer(status, "bad", fresh))
			r := g.Get("/")
			want(t, r, 200, "bypass_cache stale", "good")
			wantReason(t, r, "origin-error")
			wantText(t, g.Get(fmt.Sprint("/no-copy-", status)), status, "bad")
		}
		s.stop()
		wantReason(t, g.Get("/"), "origin-down")
		wantText(t, g.Get("/never"), 502, "no copy")
	})
}

func TestAGonePageReplacesItsCopy(t *testing.T) {
	t.Parallel()
	inStoringModes(t, answer(200, "good", fresh), func(t *testing.T, s *site, g *gatewaytest.Local) {
		g.Get("/")
		purgeURL(t, g.Gateway, "/", true)
		s.become(answer(410, "gone"))
		want(t, g.Get("/"), 410, "bypass bypass", "gone")
		s.become(answer(500, "bad"))
		want(t, g.Get("/"), 500, "bypass bypass", "bad")
	})
}

func TestTheBreakerSparesAFailingOriginAndCloses(t *testing.T) {
	t.Parallel()
	s := newSite(t, answer(200, "good"))
	g := gatewaytest.Start(t, proxied(s.URL, "mode: ttl, ttl: 1ns"))
	g.Get("/")
	s.become(answer(500, "bad"))
	testkit.Eventually(t, "a request to be kept from the origin", func() bool {
		before := len(s.asked("/"))
		r := g.Get("/")
		want(t, r, 200, "bypass_cache stale", "good")
		return strings.HasSuffix(r.Header.Get("Cache-Status"), "breaker") && len(s.asked("/")) == before
	})
	s.become(answer(200, "better"))
	testkit.Eventually(t, "the breaker to close", func() bool { return g.Get("/").Body == "better" })
}

func TestAMissCountsOnceThoughItLooksTwice(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, proxied(newSite(t, answer(500, "bad")).URL, "mode: ttl"))
	g.Get("/")
	for _, lookup := range []string{"first", "fallback"} {
		if got := metric(t, g.Gateway, "pagekiln_cache_lookups_total", `phase="`+lookup+`"`, `result="miss"`); got != 1 {
			t.Errorf("%s look-ups that missed: %v, want 1", lookup, got)
		}
	}
}

func s3YAML(endpoint string) string {
	return fmt.Sprintf("fallback: {s3: {endpoint: %q, bucket: pages, access_key: test, secret_key: test-secret}}\n", endpoint)
}

func TestANewNodeServesFromS3AllButWhatWasPurgedOrRemoved(t *testing.T) {
	t.Parallel()
	backend := s3mem.New()
	if err := backend.CreateBucket("pages"); err != nil {
		t.Fatal(err)
	}
	bucket := httptest.NewServer(gofakes3.New(backend).Server())
	defer bucket.Close()
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) { answer(200, "page "+r.URL.Path)(w, r) })
	yaml := proxied(s.URL, "mode: ttl, ttl: 1ns") + s3YAML(bucket.URL)
	old := gatewaytest.Start(t, yaml)
	const host = "Host: shop.test"
	for _, path := range []string{"/kept", "/purged", "/removed"} {
		wantText(t, old.Get(path, host), 200, path)
	}
	s.become(answer(503, "down"))
	witness := gatewaytest.Start(t, yaml)
	for _, path := range []string{"/kept", "/purged", "/removed"} {
		testkit.Eventually(t, path+" to reach S3", func() bool { return witness.Get(path, host).Status == 200 })
	}
	wantText(t, old.Admin("/internal/cache/invalidate", `{"host_id": 1, "urls": ["http://shop.test/purged"]}`), 200, "true")
	s.become(answer(404, "gone"))
	wantText(t, old.Get("/removed", host), 404, "gone")
	old.Node.Close()
	s.stop()

	g := gatewaytest.Start(t, yaml)
	r := g.Get("/kept", host)
	want(t, r, 200, "bypass_cache stale", "page /kept")
	if !strings.Contains(r.Header.Get("Cache-Status"), "detail=s3") {
		t.Errorf("Cache-Status is %q", r.Header.Get("Cache-Status"))
	}
	wantText(t, g.Get("/purged", host), 502, "no copy")
	wantText(t, g.Get("/removed", host), 502, "no copy")
}

func TestAStorableErrorReadsItsStandInFromS3Once(t *testing.T) {
	t.Parallel()
	backend := s3mem.New()
	if err := backend.CreateBucket("pages"); err != nil {
		t.Fatal(err)
	}
	bucket := newSite(t, gofakes3.New(backend).Server().ServeHTTP)
	s := newSite(t, answer(200, "good"))
	yaml := proxied(s.URL, "mode: ttl, status_codes: [200, 503]") + s3YAML(bucket.URL)
	gatewaytest.Start(t, yaml).Get("/", "Host: shop.test")
	var body string
	testkit.Eventually(t, "the page to reach S3", func() bool {
		objects, err := backend.ListBucket("pages", nil, gofakes3.ListBucketPage{})
		whole := false
		for i := 0; err == nil && i < len(objects.Contents); i++ {
			name := objects.Contents[i].Key
			if whole = whole || strings.HasSuffix(name, ".record"); strings.HasSuffix(name, ".body") {
				body = "/pages/" + name
			}
		}
		return whole
	})
	s.become(answer(503, "down"))
	before := len(bucket.asked(body))
	want(t, gatewaytest.Start(t, yaml).Get("/", "Host: shop.test"), 200, "bypass_cache stale", "good")
	bucket.wantAsked(t, body, before+1)
}

func TestAHungS3HoldsUpNoHealthyRequest(t *testing.T) {
	t.Parallel()
	hung, release := held(t, answer(500, ""))
	bucket := newSite(t, hung)
	g := gatewaytest.Start(t, proxied(newSite(t, answer(200, "page")).URL, "mode: ttl")+s3YAML(bucket.URL))
	defer release()
	for i := range 50 {
		want(t, g.Get(fmt.Sprint("/", i)), 200, "bypass new", "page")
		want(t, g.Get(fmt.Sprint("/", i)), 200, "bypass_cache hit", "page")
	}
}
