package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

func (f *fakeS3) meddle(meddler func(n int64, w http.ResponseWriter, r *http.Request) bool) {
	f.meddler.Store(&meddler)
}

func refusal(status int, code string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.WriteHeader(status)
		fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", code)
	}
}

func (f *fakeS3) failAll(fail http.HandlerFunc) {
	f.meddle(func(_ int64, w http.ResponseWriter, r *http.Request) bool { fail(w, r); return true })
}

func (f *fakeS3) failNext(fail http.HandlerFunc) {
	next := f.requests.Load() + 1
	f.meddle(func(n int64, w http.ResponseWriter, r *http.Request) bool {
		if n == next {
			fail(w, r)
		}
		return n == next
	})
}

// cost returns the number of requests that S3 gets during do.
func (f *fakeS3) cost(do func()) int64 {
	before := f.requests.Load()
	do()
	return f.requests.Load() - before
}

// plant writes an object as another node would.
func (f *fakeS3) plant(t *testing.T, name string, content []byte) {
	must(t, f.backend.Put("site/v1/"+name, content))
}

func (f *fakeS3) plantTagPurge(t *testing.T, tag string, stamp uint64) {
	m := newMark(Purge{Host: 1, Dims: []int{1}, Tags: []string{tag}})
	m.stamp = stamp
	f.plant(t, purgeName(1, stamp)+"-"+tag, m.encode())
}

func numbered(stem string, count int) (paths []string) {
	for i := range count {
		paths = append(paths, fmt.Sprint(stem, i))
	}
	return paths
}

func isListing(r *http.Request) bool { return r.URL.Query().Has("list-type") }

func TestAnErrorThatPassesCostsNoUploadFallbackOrPurge(t *testing.T) {
	s3 := startS3(t)
	var seen sync.Map // the first request of each kind fails
	s3.meddle(func(_ int64, w http.ResponseWriter, r *http.Request) bool {
		_, again := seen.LoadOrStore(r.Method+r.URL.Path, true)
		if !again {
			refusal(503, "SlowDown")(w, r)
		}
		return !again
	})
	r := newRig(t, s3.use)
	r.archive("/a", "a")
	r.wantArchived("/a", "a")
	r.purge(Purge{URLs: urls("/a"), Dims: []int{1}})
	newRig(t, s3.use).wantArchived("/a")
	if errs := r.Stats().S3Errors; errs != 0 {
		t.Errorf("%d errors", errs)
	}
}

func TestEachErrorThatMayPassIsRetried(t *testing.T) {
	s3 := startS3(t)
	r := newRig(t, s3.use)
	r.archive("/a", "a")
	for name, fail := range map[string]http.HandlerFunc{
		"500":       refusal(500, "InternalError"),
		"429":       refusal(429, "TooManyRequests"),
		"conflict":  refusal(409, "OperationAborted"),
		"slow body": refusal(400, "RequestTimeout"),
		"reset":     func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"no answer": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"cut short": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Last-Modified", time.Now().UTC().Format(http.TimeFormat))
			w.Header().Set("Content-Length", "100")
			_, _ = io.WriteString(w, "<")
		},
	} {
		s3.failNext(fail)
		if len(r.Fallback(t.Context(), keyOf("/a"), site+"/a")) != 1 {
			t.Errorf("%s cost the fallback", name)
		}
	}
}

func TestRetriesAreBoundedAndARefusalGetsNone(t *testing.T) {
	s3 := startS3(t)
	r := newRig(t, s3.use)
	for _, c := range []struct {
		status   int
		code     string
		requests int64
	}{{503, "SlowDown", 4}, {403, "AccessDenied", 1}, {404, "NoSuchBucket", 1}, {400, "InvalidArgument", 1}} {
		s3.failAll(refusal(c.status, c.code))
		before := r.Stats().S3Errors
		if got := s3.cost(func() { r.wantArchived("/a") }); got != c.requests || r.Stats().S3Errors != before+1 {
			t.Errorf("%s: %d requests and %d errors, want %d and 1", c.code, got, r.Stats().S3Errors-before, c.requests)
		}
	}
}

func TestALargePurgeIsOneObjectAndHoldsOnANewNode(t *testing.T) {
	s3 := startS3(t)
	writer, purger := newRig(t, s3.use), newRig(t, s3.use)
	for _, path := range []string{"/p0", "/p9999", "/kept"} {
		writer.archive(path, "old")
	}
	s3.failNext(refusal(503, "SlowDown"))
	if got := s3.cost(func() { purger.purge(Purge{URLs: urls(numbered("/p", 10_000)...)}) }); got != 2 {
		t.Errorf("%d requests, want one and its retry", got)
	}
	fresh := newRig(t, s3.use)
	fresh.wantArchived("/p0")
	fresh.wantArchived("/p9999")
	fresh.wantArchived("/kept", "old")
	fresh.archive("/p0", "new")
	writer.wantArchived("/p0", "new")
}

func TestABacklogOfPurgesIsSentInNoticesThatCanBeRead(t *testing.T) {
	s3 := startS3(t)
	writer, r := newRig(t, s3.use), newRig(t, s3.use)
	first := writer.archive("/first", "x").stamp
	last := writer.archive("/last", "x").stamp
	writer.archive("/kept", "x")
	s3.failAll(refusal(403, "AccessDenied"))
	r.bucket.queuePurge(markOfKey(keyOf("/first"), first+1, time.Now()))
	r.bucket.queuePurge(markOfKey(keyOf("/last"), last+1, time.Now()))
	large := newMark(Purge{Host: 1, Dims: []int{1}, URLs: numbered("/", maxPurgeTargets)})
	for i := range uint64(6) { // more than one object may hold
		m := *large
		m.stamp = last + 2 + i
		r.bucket.queuePurge(&m)
	}
	eventually(t, "a failure", func() bool { return r.Stats().S3Errors > 0 })
	s3.meddler.Store(nil)
	r.awaitOutbox()
	writer.wantArchived("/first")
	writer.wantArchived("/last")
	writer.wantArchived("/kept", "x")
}

func TestAPurgeThatComesLateUndoesNoNewerOne(t *testing.T) {
	s3 := startS3(t)
	late, writer := newRig(t, s3.use), newRig(t, s3.use)
	s3.failAll(refusal(403, "AccessDenied"))
	if _, err := late.Purge(t.Context(), Purge{Host: 1, Dims: []int{1}, URLs: urls("/a")}); !errors.Is(err, ErrUnrecorded) {
		t.Fatalf("got %v", err)
	}
	late.stop()
	s3.meddler.Store(nil)

	it := writer.archive("/a", "between the purges").item()
	newRig(t, s3.use).purge(Purge{URLs: urls("/a")})
	// An upload that began before the second purge ends after it.
	s3.plant(t, bodyName(&it.Entry), []byte("between the purges"))
	s3.plant(t, recordName(it.Key), record{items: []item{it}}.encode())
	late.start()
	late.awaitOutbox()
	newRig(t, s3.use).wantArchived("/a")
}

func TestPurgesAreReadOnceAndALateOneIsStillFound(t *testing.T) {
	const purges, visitors = 1100, 10
	s3 := startS3(t)
	writer := newRig(t, s3.use)
	writer.archive("/last", "x", tagged(fmt.Sprint("tag", purges-1)))
	stamp := writer.archive("/a", "a", tagged("news")).stamp
	for i, tag := range numbered("tag", purges) {
		s3.plantTagPurge(t, tag, stamp+10+uint64(i))
	}
	r := newRig(t, s3.use)
	const each = 5 // the record, two pages of the listing, the URL's own purge, the body
	together := s3.cost(func() {
		var all sync.WaitGroup
		for range visitors {
			all.Go(func() { r.wantArchived("/a", "a") })
		}
		all.Wait()
	})
	if again := s3.cost(func() { r.wantArchived("/a", "a") }); together > purges+visitors*each || again != each {
		t.Errorf("%d requests for the first %d fallbacks, and %d for the next", together, visitors, again)
	}
	r.wantArchived("/last")
	s3.plantTagPurge(t, "news", stamp+1) // sorts before all that were read
	r.wantArchived("/a")
}

func TestFallbacksShareAListingButNotOneThatBeganBeforeThem(t *testing.T) {
	s3 := startS3(t)
	r := newRig(t, s3.use)
	stamp := r.archive("/a", "a", tagged("news")).stamp
	var listings atomic.Int64
	release := make(chan struct{})
	s3.meddle(func(_ int64, w http.ResponseWriter, req *http.Request) bool {
		first := isListing(req) && listings.Add(1) == 1
		if first { // it saw no purge, and its answer is slow
			<-release
			_, _ = io.WriteString(w, "<ListBucketResult/>")
		}
		return first
	})
	var all sync.WaitGroup
	all.Go(func() { r.Fallback(t.Context(), keyOf("/a"), site+"/a") })
	eventually(t, "the first listing", func() bool { return listings.Load() == 1 })
	s3.plantTagPurge(t, "news", stamp+1)
	waiting := &watchedContext{Context: t.Context()}
	for range 10 {
		all.Go(func() {
			if names, err := r.bucket.noticesSince(waiting, 1, stamp); len(names) != 1 {
				t.Errorf("got %q, %v", names, err)
			}
		})
	}
	eventually(t, "all to wait", func() bool { return waiting.watchers.Load() >= 10 })
	close(release)
	if all.Wait(); listings.Load() != 2 {
		t.Errorf("%d listings", listings.Load())
	}
}

// watchedContext counts those who have begun to wait on it.
type watchedContext struct {
	context.Context
	watchers atomic.Int64
}

func (c *watchedContext) Done() <-chan struct{} {
	c.watchers.Add(1)
	return c.Context.Done()
}

func TestAListingIsTrustedOnlyIfItIsWhole(t *testing.T) {
	for name, c := range map[string]struct {
		firstPage string
		spared    []string
	}{
		"an empty page that is not the last": {"<IsTruncated>true</IsTruncated><NextContinuationToken>next</NextContinuationToken>", []string{"b"}},
		"cut off without a token":            {"<IsTruncated>true</IsTruncated>", nil},
		"not XML":                            {"<Contents><Key", nil},
		"out of order":                       {"<Contents><Key>site/v1/1/purges/f</Key></Contents><Contents><Key>site/v1/1/purges/e</Key></Contents>", nil},
	} {
		t.Run(name, func(t *testing.T) {
			s3 := startS3(t)
			r := newRig(t, s3.use)
			r.archive("/b", "b")
			stamp := r.archive("/a", "a", tagged("news")).stamp + 1
			s3.plantTagPurge(t, "news", stamp)
			s3.meddle(func(_ int64, w http.ResponseWriter, req *http.Request) bool {
				listed := c.firstPage
				if req.URL.Query().Get("continuation-token") == "next" {
					listed = "<Contents><Key>site/v1/" + purgeName(1, stamp) + "-news</Key></Contents>"
				}
				if isListing(req) {
					fmt.Fprintf(w, "<ListBucketResult>%s</ListBucketResult>", listed)
				}
				return isListing(req)
			})
			r.wantArchived("/a")
			r.wantArchived("/b", c.spared...)
		})
	}
}

func TestAScanCostsFewRequestsAndMissesNoWithdrawnPage(t *testing.T) {
	s3 := startS3(t)
	writer, r := newRig(t, s3.use), newRig(t, s3.use)
	gone := numbered("/gone/", 10)
	for _, path := range append(gone, "/kept") {
		writer.archive(path, "x")
	}
	for _, path := range numbered("/other/", 1200) { // so that the listing has two pages
		s3.plant(t, recordName(keyOf(path)), nil)
	}
	requests := s3.cost(func() {
		for _, path := range append(numbered("/missing/", 5000), gone...) {
			must(t, r.Remove(t.Context(), keyOf(path), site+path))
		}
		r.wantArchived(gone[0])
		r.awaitOutbox()
	})
	if t.Logf("%d requests", requests); requests > 250 {
		t.Errorf("%d requests for 5,000 missing URLs", requests)
	}
	for _, path := range gone {
		writer.wantArchived(path)
	}
	writer.wantArchived("/kept", "x")
}

func TestAFewKeysInALargeBucketAreNotFoundByListingItAll(t *testing.T) {
	s3 := startS3(t)
	r := newRig(t, s3.use)
	for _, path := range numbered("/other/", 6000) {
		s3.plant(t, recordName(keyOf(path)), nil)
	}
	var keys []page.Key
	for _, path := range numbered("/missing/", 20) {
		keys = append(keys, keyOf(path))
	}
	absent, present, unknown, listings := r.bucket.findRecords(t.Context(), keys)
	if listings != 1 || len(present) != 0 || len(unknown) == 0 || len(absent)+len(unknown) != 20 {
		t.Errorf("%d listings: %d absent, %d present, %d unknown", listings, len(absent), len(present), len(unknown))
	}
}
