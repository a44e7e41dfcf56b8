package store

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
	"github.com/pagekiln/pagekiln/internal/testkit/s3test"
)

// fakeS3 is an S3 server behind a gate that a test can put in the way.
type fakeS3 struct {
	url        string
	backend    *s3test.Server
	gate       atomic.Pointer[func(*http.Request) (pass bool)]
	bodiesSent atomic.Int64
	requests   atomic.Int64
	// meddler may answer the nth request in the place of the server.
	meddler atomic.Pointer[func(n int64, w http.ResponseWriter, r *http.Request) (answered bool)]
}

func startS3(t *testing.T) *fakeS3 {
	t.Parallel()
	f := &fakeS3{backend: s3test.Start(t)}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		n := f.requests.Add(1)
		if meddler := f.meddler.Load(); meddler != nil && (*meddler)(n, w, r) {
			return
		}
		if gate := f.gate.Load(); gate != nil && !(*gate)(r) {
			panic(http.ErrAbortHandler)
		}
		if r.Method == http.MethodPut && strings.HasSuffix(r.URL.Path, ".body") {
			f.bodiesSent.Add(1)
		}
		f.backend.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	f.url = server.URL
	return f
}

func (f *fakeS3) use(c *config.Config) {
	c.Fallback.S3 = config.S3{Endpoint: f.url, Bucket: s3test.Bucket, Region: "us-east-1", Prefix: "site", AccessKey: s3test.AccessKey, SecretKey: s3test.SecretKey}
}

func (f *fakeS3) setGate(gate func(*http.Request) bool) { f.gate.Store(&gate) }
func (f *fakeS3) setUp(up bool)                         { f.setGate(func(*http.Request) bool { return up }) }

// archive is put, and waits for the upload.
func (r *rig) archive(path, body string, changes ...change) *Variant {
	r.t.Helper()
	before := r.Stats().S3Uploaded
	v := r.put(path, body, changes...)
	eventually(r.t, "the upload of "+path, func() bool { return r.Stats().S3Uploaded > before })
	return v
}

func (r *rig) wantArchived(path string, want ...string) {
	r.t.Helper()
	var got []string
	for _, c := range r.Fallback(r.t.Context(), keyOf(path), site+path) {
		got = append(got, string(c.Body))
	}
	if fmt.Sprintf("%q", got) != fmt.Sprintf("%q", want) {
		r.t.Errorf("S3 has %q for %s, want %q", got, path, want)
	}
}

func (r *rig) awaitOutbox() {
	r.t.Helper()
	eventually(r.t, "S3 to hear of all purges", func() bool { return r.Stats().S3Owed == 0 })
}

func TestANewNodeServesFromS3(t *testing.T) {
	s3 := startS3(t)
	old := newRig(t, s3.use)
	old.put("/opt-in", "x", optIn)
	old.put("/degraded", "x", func(e *page.Entry) { e.Report.Degraded = "empty" })
	old.archive("/a", "html", lasting(-time.Minute, time.Hour))
	old.archive("/a", "json", varying("application/json"))
	old.archive("/empty", "")
	old.stop()

	fresh := newRig(t, s3.use)
	fresh.wantArchived("/a", "json", "html")
	fresh.wantArchived("/empty", "")
	fresh.wantArchived("/opt-in")
	fresh.wantArchived("/degraded")
	if copies := fresh.Fallback(t.Context(), keyOf("/a"), site+"/same-hash"); copies != nil {
		t.Error("another URL got the page")
	}
}

func TestAnUnchangedBodyIsNotSentAgain(t *testing.T) {
	s3 := startS3(t)
	r := newRig(t, s3.use)
	r.archive("/a", "same")
	later := r.archive("/a", "same", lasting(5*time.Hour, 9*time.Hour))
	copies := r.Fallback(t.Context(), keyOf("/a"), site+"/a")
	if s3.bodiesSent.Load() != 1 || len(copies) != 1 || !copies[0].Entry.Keep.Equal(later.Keep) {
		t.Errorf("%d bodies were sent; S3 has %+v", s3.bodiesSent.Load(), copies)
	}
	r.archive("/a", "other")
	r.wantArchived("/a", "other")
}

func TestAPurgedPageNeverComesBackFromS3(t *testing.T) {
	for _, index := range []string{"embedded", "redis"} {
		t.Run(index, func(t *testing.T) {
			eachScope(t, func(t *testing.T, p Purge) {
				s3 := startS3(t)
				node := func() *rig {
					if index == "redis" { // each with a Redis that knows nothing
						return newRig(t, s3.use, onRedis(redistest.Start(t).Addr))
					}
					return newRig(t, s3.use)
				}
				writer := node()
				writer.archive("/blog/a", "old", tagged("news"))
				writer.archive("/shop", "shop")
				node().purge(p) // by a node that never had the page

				fresh := node()
				if fresh.wantArchived("/blog/a"); p.All {
					fresh.wantArchived("/shop")
				} else {
					fresh.wantArchived("/shop", "shop")
				}
				fresh.archive("/blog/a", "new", tagged("news"))
				node().wantArchived("/blog/a", "new")
			})
		})
	}
}

func TestAPurgeCoversAnUploadThatEndsAfterIt(t *testing.T) {
	eachScope(t, func(t *testing.T, p Purge) {
		s3 := startS3(t)
		writer, purger := newRig(t, s3.use), newRig(t, s3.use)
		arrived, proceed := make(chan struct{}), make(chan struct{})
		s3.setGate(func(r *http.Request) bool {
			if r.Method == http.MethodPut && strings.HasSuffix(r.URL.Path, ".body") {
				close(arrived)
				<-proceed
			}
			return true
		})
		writer.put("/blog/a", "old", tagged("news"))
		<-arrived
		purger.purge(p)
		close(proceed)
		eventually(t, "the upload", func() bool { return writer.Stats().S3Uploaded == 1 })
		newRig(t, s3.use).wantArchived("/blog/a")
	})
}

func TestAPurgeThatS3MissedIsReportedAndSentLater(t *testing.T) {
	s3 := startS3(t)
	r := newRig(t, s3.use)
	r.archive("/purged", "x")
	r.archive("/now-404", "x")
	s3.setUp(false)
	if _, err := r.Purge(t.Context(), Purge{Host: 1, Dims: []int{1}, URLs: urls("/purged")}); !errors.Is(err, ErrUnrecorded) {
		t.Errorf("got %v", err)
	}
	r.put("/now-404", "", func(e *page.Entry) { e.Status = 404 })
	r.stop()
	s3.setUp(true)
	r.start()
	r.wantArchived("/purged")
	r.wantArchived("/now-404")
	r.awaitOutbox()
	fresh := newRig(t, s3.use)
	fresh.wantArchived("/purged")
	fresh.wantArchived("/now-404")
}

func TestARemovedPageLeavesS3EvenIfThisNodeNeverHadIt(t *testing.T) {
	s3 := startS3(t)
	writer, other := newRig(t, s3.use), newRig(t, s3.use)
	for path, r := range map[string]*rig{"/own": writer, "/foreign": other} {
		writer.archive(path, "x")
		must(t, r.Remove(t.Context(), keyOf(path), site+path))
		r.wantArchived(path)
		r.awaitOutbox()
		newRig(t, s3.use).wantArchived(path)
	}
}

func TestTooManyPurgesBecomeAPurgeOfTheHostThatSparesLaterFills(t *testing.T) {
	s3, redis := startS3(t), redistest.Start(t)
	r, other := newRig(t, s3.use, onRedis(redis.Addr), asPeer("a")), newRig(t, s3.use, onRedis(redis.Addr), asPeer("b"))
	r.archive("/a", "x")
	s3.setUp(false)
	m := markOfKey(keyOf("/a"), 0, time.Now())
	must(t, r.announce(redisconn.Patient(t.Context()), m))
	r.bucket.queuePurge(m)
	for i := range maxOutbox {
		r.bucket.queuePurge(markOfKey(keyOf(fmt.Sprint("/", i)), m.stamp, m.at.Add(time.Duration(i+1))))
	}
	if owed := r.Stats().S3Owed; owed > 3 {
		t.Errorf("%d wait for S3", owed)
	}
	s3.setUp(true)
	r.awaitOutbox()
	must(t, other.purges.catchUp(redisconn.Patient(t.Context())))
	other.archive("/later", "later")
	fresh := newRig(t, s3.use)
	fresh.wantArchived("/a")
	fresh.wantArchived("/later", "later")
}

func TestAScanForMissingPagesEmptiesNoBucket(t *testing.T) {
	s3 := startS3(t)
	r := newRig(t, s3.use)
	r.archive("/a", "x")
	s3.setUp(false)
	for i := range maxWithdrawn + 100 {
		path := fmt.Sprint("/missing/", i)
		must(t, r.Remove(t.Context(), keyOf(path), site+path))
	}
	if owed := r.Stats().S3Owed; owed != maxWithdrawn {
		t.Errorf("%d wait for S3", owed)
	}
	s3.setUp(true)
	r.wantArchived("/a", "x")
}

func TestAPurgeWaitsForNoRemoval(t *testing.T) {
	s3 := startS3(t)
	r := newRig(t, s3.use)
	var held atomic.Bool
	release := make(chan struct{})
	defer close(release)
	s3.setGate(func(req *http.Request) bool {
		if strings.HasSuffix(req.URL.Path, recordName(keyOf("/missing"))) {
			held.Store(true)
			<-release
		}
		return true
	})
	must(t, r.Remove(t.Context(), keyOf("/missing"), site+"/missing"))
	eventually(t, "the removal to begin", held.Load)
	r.purge(Purge{URLs: urls("/purged")})
	if stats := r.Stats(); stats.S3Owed != 1 || stats.S3Errors != 0 {
		t.Errorf("the removal ended first: %+v", stats)
	}
}

func TestTooOldOrDamagedObjectsAreNotServed(t *testing.T) {
	s3 := startS3(t)
	r := newRig(t, s3.use)
	for path, damage := range map[string]func(*item) (name string, content []byte){
		"/past-keep": func(it *item) (string, []byte) {
			it.Keep = time.Now()
			return recordName(it.Key), record{items: []item{*it}}.encode()
		},
		"/too-old": func(it *item) (string, []byte) {
			it.born -= int64(bucketLife + time.Minute)
			return recordName(it.Key), record{items: []item{*it}}.encode()
		},
		"/body":   func(it *item) (string, []byte) { return bodyName(&it.Entry), []byte("evil") },
		"/record": func(it *item) (string, []byte) { return recordName(it.Key), []byte("evil") },
		"/purge":  func(it *item) (string, []byte) { return purgedName(it.Key), []byte("unreadable") },
	} {
		it := r.archive(path, "good").item()
		r.wantArchived(path, "good")
		name, content := damage(&it)
		must(t, r.bucket.objects.put(t.Context(), name, content, ""))
		r.wantArchived(path)
	}
}

func TestAHungS3HoldsUpNoFill(t *testing.T) {
	s3 := startS3(t)
	r, release := newRig(t, s3.use), make(chan struct{})
	defer close(release)
	s3.setGate(func(*http.Request) bool { <-release; return false })
	v := r.put("/a", "a")
	r.want("/a", "a")
	for range uploadQueue + 100 {
		r.bucket.upload(v)
	}
	if s := r.Stats(); s.S3Dropped == 0 || s.S3Queued > uploadQueue {
		t.Errorf("%+v", s)
	}
}

func TestAnUploadThatIsCutShortLeavesTheOlderCopy(t *testing.T) {
	s3 := startS3(t)
	r := newRig(t, s3.use)
	r.archive("/a", "old")
	s3.setGate(func(r *http.Request) bool {
		return r.Method != http.MethodPut || strings.HasSuffix(r.URL.Path, ".body")
	})
	r.put("/a", "new")
	eventually(t, "the record's upload to fail", func() bool { return r.Stats().S3Errors > 0 })
	r.wantArchived("/a", "old")
}
