package s3

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/internal/testkit/s3test"
	"github.com/pagekiln/pagekiln/store/internal/purge"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

func isListing(r *http.Request) bool { return r.URL.Query().Has("list-type") }

func TestAnErrorThatPassesCostsNoUploadFallbackOrPurge(t *testing.T) {
	front := startS3(t)
	var seen sync.Map // the first request of each kind fails
	front.Meddle(func(_ int64, w http.ResponseWriter, r *http.Request) bool {
		_, again := seen.LoadOrStore(r.Method+r.URL.Path, true)
		if !again {
			s3test.Refusal(503, "SlowDown")(w, r)
		}
		return !again
	})
	r := newNode(t, front)
	r.archive("/a", "a")
	r.wantArchived("/a", "a")
	testkit.Must(t, r.purgeURLs("/a"))
	newNode(t, front).wantArchived("/a")
	if errs := r.Stats().Errors; errs != 0 {
		t.Errorf("%d errors", errs)
	}
}

func TestEachErrorThatMayPassIsRetried(t *testing.T) {
	front := startS3(t)
	r := newNode(t, front)
	r.archive("/a", "a")
	for name, fail := range map[string]http.HandlerFunc{
		"500":       s3test.Refusal(500, "InternalError"),
		"429":       s3test.Refusal(429, "TooManyRequests"),
		"conflict":  s3test.Refusal(409, "OperationAborted"),
		"slow body": s3test.Refusal(400, "RequestTimeout"),
		"reset":     func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"no answer": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"cut short": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Last-Modified", time.Now().UTC().Format(http.TimeFormat))
			w.Header().Set("Content-Length", "100")
			_, _ = io.WriteString(w, "<")
		},
	} {
		front.FailNext(fail)
		if len(r.Fallback(t.Context(), pagetest.Key("/a"), pagetest.Site+"/a")) != 1 {
			t.Errorf("%s cost the fallback", name)
		}
	}
}

func TestRetriesAreBoundedAndARefusalGetsNone(t *testing.T) {
	front := startS3(t)
	r := newNode(t, front)
	for _, c := range []struct {
		status   int
		code     string
		requests int64
	}{{503, "SlowDown", 4}, {403, "AccessDenied", 1}, {404, "NoSuchBucket", 1}, {400, "InvalidArgument", 1}} {
		front.FailAll(s3test.Refusal(c.status, c.code))
		before := r.Stats().Errors
		if got := front.Cost(func() { r.wantArchived("/a") }); got != c.requests || r.Stats().Errors != before+1 {
			t.Errorf("%s: %d requests and %d errors, want %d and 1", c.code, got, r.Stats().Errors-before, c.requests)
		}
	}
}

func TestALargePurgeIsOneObjectAndHoldsOnANewNode(t *testing.T) {
	front := startS3(t)
	writer, purger := newNode(t, front), newNode(t, front)
	for _, path := range []string{"/p0", "/p9999", "/kept"} {
		writer.archive(path, "old")
	}
	front.FailNext(s3test.Refusal(503, "SlowDown"))
	if got := front.Cost(func() { testkit.Must(t, purger.purgeURLs(pagetest.Numbered("/p", 10_000)...)) }); got != 2 {
		t.Errorf("%d requests, want one and its retry", got)
	}
	fresh := newNode(t, front)
	fresh.wantArchived("/p0")
	fresh.wantArchived("/p9999")
	fresh.wantArchived("/kept", "old")
	fresh.archive("/p0", "new")
	writer.wantArchived("/p0", "new")
}

func TestABacklogOfPurgesIsSentInNoticesThatCanBeRead(t *testing.T) {
	front := startS3(t)
	writer, r := newNode(t, front), newNode(t, front)
	first := writer.archive("/first", "x").Stamp
	last := writer.archive("/last", "x").Stamp
	writer.archive("/kept", "x")
	front.FailAll(s3test.Refusal(403, "AccessDenied"))
	r.Purge(purge.MarkOfKey(pagetest.Key("/first"), first+1, time.Now()))
	r.Purge(purge.MarkOfKey(pagetest.Key("/last"), last+1, time.Now()))
	large := purge.NewMark(1, []int{1}, pagetest.Numbered("/", 100_000), nil, nil) // the most that a purge takes
	for i := range uint64(6) {                                                     // more than one object may hold
		m := *large
		m.Stamp = last + 2 + i
		r.Purge(&m)
	}
	testkit.Eventually(t, "a failure", func() bool { return r.Stats().Errors > 0 })
	front.Mend()
	r.awaitOutbox()
	writer.wantArchived("/first")
	writer.wantArchived("/last")
	writer.wantArchived("/kept", "x")
}

func TestAPurgeThatComesLateUndoesNoNewerOne(t *testing.T) {
	front := startS3(t)
	late, writer := newNode(t, front), newNode(t, front)
	front.FailAll(s3test.Refusal(403, "AccessDenied"))
	if late.purgeURLs("/a") == nil {
		t.Fatal("S3 took the purge")
	}
	late.stop()
	front.Mend()

	it := writer.archive("/a", "between the purges")
	testkit.Must(t, newNode(t, front).purgeURLs("/a"))
	// An upload that began before the second purge ends after it.
	plant(t, front, bodyName(&it.Entry), []byte("between the purges"))
	plant(t, front, recordName(it.Key), record.Record{Items: []record.Item{*it}}.Encode())
	late.start()
	late.awaitOutbox()
	newNode(t, front).wantArchived("/a")
}

func TestPurgesAreReadOnceAndALateOneIsStillFound(t *testing.T) {
	const purges, visitors = 1100, 10
	front := startS3(t)
	writer := newNode(t, front)
	writer.archive("/last", "x", pagetest.Tagged(fmt.Sprint("tag", purges-1)))
	stamp := writer.archive("/a", "a", pagetest.Tagged("news")).Stamp
	for i, tag := range pagetest.Numbered("tag", purges) {
		plantTagPurge(t, front, tag, stamp+10+uint64(i))
	}
	r := newNode(t, front)
	const each = 5 // the record, two pages of the listing, the URL's own purge, the body
	together := front.Cost(func() {
		var all sync.WaitGroup
		for range visitors {
			all.Go(func() { r.wantArchived("/a", "a") })
		}
		all.Wait()
	})
	if again := front.Cost(func() { r.wantArchived("/a", "a") }); together > purges+visitors*each || again != each {
		t.Errorf("%d requests for the first %d fallbacks, and %d for the next", together, visitors, again)
	}
	r.wantArchived("/last")
	plantTagPurge(t, front, "news", stamp+1) // sorts before all that were read
	r.wantArchived("/a")
}

func TestFallbacksShareAListingButNotOneThatBeganBeforeThem(t *testing.T) {
	front := startS3(t)
	r := newNode(t, front)
	stamp := r.archive("/a", "a", pagetest.Tagged("news")).Stamp
	var listings atomic.Int64
	release := make(chan struct{})
	front.Meddle(func(_ int64, w http.ResponseWriter, req *http.Request) bool {
		first := isListing(req) && listings.Add(1) == 1
		if first { // it saw no purge, and its answer is slow
			<-release
			_, _ = io.WriteString(w, "<ListBucketResult/>")
		}
		return first
	})
	var all sync.WaitGroup
	all.Go(func() { r.Fallback(t.Context(), pagetest.Key("/a"), pagetest.Site+"/a") })
	testkit.Eventually(t, "the first listing", func() bool { return listings.Load() == 1 })
	plantTagPurge(t, front, "news", stamp+1)
	waiting := &watchedContext{Context: t.Context()}
	for range 10 {
		all.Go(func() {
			if names, err := r.reader.noticesSince(waiting, 1, stamp); len(names) != 1 {
				t.Errorf("got %q, %v", names, err)
			}
		})
	}
	testkit.Eventually(t, "all to wait", func() bool { return waiting.watchers.Load() >= 10 })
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
			front := startS3(t)
			r := newNode(t, front)
			r.archive("/b", "b")
			stamp := r.archive("/a", "a", pagetest.Tagged("news")).Stamp + 1
			plantTagPurge(t, front, "news", stamp)
			front.Meddle(func(_ int64, w http.ResponseWriter, req *http.Request) bool {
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
	front := startS3(t)
	writer, r := newNode(t, front), newNode(t, front)
	gone := pagetest.Numbered("/gone/", 10)
	for _, path := range append(gone, "/kept") {
		writer.archive(path, "x")
	}
	for _, path := range pagetest.Numbered("/other/", 1200) { // so that the listing has two pages
		plant(t, front, recordName(pagetest.Key(path)), nil)
	}
	requests := front.Cost(func() {
		for _, path := range append(pagetest.Numbered("/missing/", 5000), gone...) {
			r.Withdraw(pagetest.Key(path))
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
	front := startS3(t)
	r := newNode(t, front)
	for _, path := range pagetest.Numbered("/other/", 6000) {
		plant(t, front, recordName(pagetest.Key(path)), nil)
	}
	var keys []page.Key
	for _, path := range pagetest.Numbered("/missing/", 20) {
		keys = append(keys, pagetest.Key(path))
	}
	absent, present, unknown, listings := r.withdrawn.findRecords(t.Context(), keys)
	if listings != 1 || len(present) != 0 || len(unknown) == 0 || len(absent)+len(unknown) != 20 {
		t.Errorf("%d listings: %d absent, %d present, %d unknown", listings, len(absent), len(present), len(unknown))
	}
}
