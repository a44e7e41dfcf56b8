package store

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
	"github.com/pagekiln/pagekiln/internal/testkit/s3test"
)

func startS3(t *testing.T) *s3test.Front {
	return s3test.Listen(t)
}

// archive is put, and waits for the upload.
func (r *rig) archive(path, body string, changes ...pagetest.Change) *Variant {
	r.t.Helper()
	before := r.Stats().S3Uploaded
	v := r.put(path, body, changes...)
	testkit.Eventually(r.t, "the upload of "+path, func() bool { return r.Stats().S3Uploaded > before })
	return v
}

func (r *rig) wantArchived(path string, want ...string) {
	r.t.Helper()
	var got []string
	for _, c := range r.Fallback(r.t.Context(), pagetest.Key(path), pagetest.Site+path) {
		got = append(got, string(c.Body))
	}
	if fmt.Sprintf("%q", got) != fmt.Sprintf("%q", want) {
		r.t.Errorf("S3 has %q for %s, want %q", got, path, want)
	}
}

func (r *rig) awaitOutbox() {
	r.t.Helper()
	testkit.Eventually(r.t, "S3 to hear of all purges", func() bool { return r.Stats().S3Owed == 0 })
}

func TestANewNodeServesFromS3(t *testing.T) {
	t.Parallel()
	front := startS3(t)
	old := newRig(t, front.Use)
	old.put("/opt-in", "x", pagetest.OptIn)
	old.put("/degraded", "x", func(e *page.Entry) { e.Report.Degraded = "empty" })
	old.archive("/a", "html", pagetest.Lasting(-time.Minute, time.Hour))
	old.archive("/a", "json", pagetest.Varying("application/json"))
	old.archive("/empty", "")
	old.stop()

	fresh := newRig(t, front.Use)
	fresh.wantArchived("/a", "json", "html")
	fresh.wantArchived("/empty", "")
	fresh.wantArchived("/opt-in")
	fresh.wantArchived("/degraded")
	if copies := fresh.Fallback(t.Context(), pagetest.Key("/a"), pagetest.Site+"/same-hash"); copies != nil {
		t.Error("another URL got the page")
	}
}

func TestAPurgedPageNeverComesBackFromS3(t *testing.T) {
	t.Parallel()
	for _, index := range []string{"embedded", "redis"} {
		t.Run(index, func(t *testing.T) {
			eachScope(t, func(t *testing.T, p Purge) {
				front := startS3(t)
				node := func() *rig {
					if index == "redis" { // each with a Redis that knows nothing
						return newRig(t, front.Use, onRedis(redistest.Start(t).Addr))
					}
					return newRig(t, front.Use)
				}
				writer := node()
				writer.archive("/blog/a", "old", pagetest.Tagged("news"))
				writer.archive("/shop", "shop")
				node().purge(p) // by a node that never had the page

				fresh := node()
				if fresh.wantArchived("/blog/a"); p.All {
					fresh.wantArchived("/shop")
				} else {
					fresh.wantArchived("/shop", "shop")
				}
				fresh.archive("/blog/a", "new", pagetest.Tagged("news"))
				node().wantArchived("/blog/a", "new")
			})
		})
	}
}

func TestAPurgeCoversAnUploadThatEndsAfterIt(t *testing.T) {
	t.Parallel()
	eachScope(t, func(t *testing.T, p Purge) {
		front := startS3(t)
		writer, purger := newRig(t, front.Use), newRig(t, front.Use)
		arrived, proceed := make(chan struct{}), make(chan struct{})
		front.Gate(func(r *http.Request) bool {
			if r.Method == http.MethodPut && strings.HasSuffix(r.URL.Path, ".body") {
				close(arrived)
				<-proceed
			}
			return true
		})
		writer.put("/blog/a", "old", pagetest.Tagged("news"))
		<-arrived
		purger.purge(p)
		close(proceed)
		testkit.Eventually(t, "the upload", func() bool { return writer.Stats().S3Uploaded == 1 })
		newRig(t, front.Use).wantArchived("/blog/a")
	})
}

func TestAPurgeThatS3MissedIsReportedAndSentLater(t *testing.T) {
	t.Parallel()
	front := startS3(t)
	r := newRig(t, front.Use)
	r.archive("/purged", "x")
	r.archive("/now-404", "x")
	front.Break()
	if _, err := r.Purge(t.Context(), Purge{Host: 1, Dims: []int{1}, URLs: pagetest.URLs("/purged")}); !errors.Is(err, ErrUnrecorded) {
		t.Errorf("got %v", err)
	}
	r.put("/now-404", "", func(e *page.Entry) { e.Status = 404 })
	r.stop()
	front.Mend()
	r.start()
	r.wantArchived("/purged")
	r.wantArchived("/now-404")
	r.awaitOutbox()
	fresh := newRig(t, front.Use)
	fresh.wantArchived("/purged")
	fresh.wantArchived("/now-404")
}

func TestARemovedPageLeavesS3EvenIfThisNodeNeverHadIt(t *testing.T) {
	t.Parallel()
	front := startS3(t)
	writer, other := newRig(t, front.Use), newRig(t, front.Use)
	for path, r := range map[string]*rig{"/own": writer, "/foreign": other} {
		writer.archive(path, "x")
		testkit.Must(t, r.Remove(t.Context(), pagetest.Key(path), pagetest.Site+path))
		r.wantArchived(path)
		r.awaitOutbox()
		newRig(t, front.Use).wantArchived(path)
	}
}

func TestAPageThatIsNoLongerInMemoryIsUploadedFromItsFile(t *testing.T) {
	t.Parallel()
	front := startS3(t)
	r, body := newRig(t, front.Use, memoryLimit(256<<10)), pagetest.Prose(1, 1<<20)
	r.archive("/large", body)
	r.wantArchived("/large", body)
}
