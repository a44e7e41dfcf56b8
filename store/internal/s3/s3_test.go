package s3

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/store/internal/purge"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

func TestAnUnchangedBodyIsNotSentAgain(t *testing.T) {
	front := startS3(t)
	r := newNode(t, front)
	r.archive("/a", "same")
	later := r.archive("/a", "same", pagetest.Lasting(5*time.Hour, 9*time.Hour))
	copies := r.Fallback(t.Context(), pagetest.Key("/a"), pagetest.Site+"/a")
	if front.BodiesSent.Load() != 1 || len(copies) != 1 || !copies[0].Entry.Keep.Equal(later.Keep) {
		t.Errorf("%d bodies were sent; S3 has %+v", front.BodiesSent.Load(), copies)
	}
	r.archive("/a", "other")
	r.wantArchived("/a", "other")
}

func TestTooManyPurgesBecomeAPurgeOfTheHostThatSparesLaterFills(t *testing.T) {
	front := startS3(t)
	r, other := newNode(t, front), newNode(t, front)
	m := purge.MarkOfKey(pagetest.Key("/a"), r.archive("/a", "x").Stamp+1, time.Now())
	front.Break()
	r.Purge(m)
	for i := range maxOutbox {
		r.Purge(purge.MarkOfKey(pagetest.Key(fmt.Sprint("/", i)), m.Stamp, m.At.Add(time.Duration(i+1))))
	}
	if owed := r.Stats().Unsent; owed > 3 {
		t.Errorf("%d wait for S3", owed)
	}
	front.Mend()
	r.awaitOutbox()
	later := other.fill("/later", "later")
	later.Item.Stamp = m.Stamp // as on a node that has just read that purge in Redis
	other.upload(later)
	fresh := newNode(t, front)
	fresh.wantArchived("/a")
	fresh.wantArchived("/later", "later")
}

func TestAScanForMissingPagesEmptiesNoBucket(t *testing.T) {
	front := startS3(t)
	r := newNode(t, front)
	r.archive("/a", "x")
	front.Break()
	for i := range maxWithdrawn + 100 {
		path := fmt.Sprint("/missing/", i)
		r.Withdraw(pagetest.Key(path))
	}
	if owed := r.Stats().Unsent; owed != maxWithdrawn {
		t.Errorf("%d wait for S3", owed)
	}
	front.Mend()
	r.wantArchived("/a", "x")
}

func TestAPurgeWaitsForNoRemoval(t *testing.T) {
	front := startS3(t)
	r := newNode(t, front)
	var held atomic.Bool
	release := make(chan struct{})
	defer close(release)
	front.Gate(func(req *http.Request) bool {
		if strings.HasSuffix(req.URL.Path, recordName(pagetest.Key("/missing"))) {
			held.Store(true)
			<-release
		}
		return true
	})
	r.Withdraw(pagetest.Key("/missing"))
	testkit.Eventually(t, "the removal to begin", held.Load)
	testkit.Must(t, r.purgeURLs("/purged"))
	if stats := r.Stats(); stats.Unsent != 1 || stats.Errors != 0 {
		t.Errorf("the removal ended first: %+v", stats)
	}
}

func TestTooOldOrDamagedObjectsAreNotServed(t *testing.T) {
	front := startS3(t)
	r := newNode(t, front)
	for path, damage := range map[string]func(*record.Item) (name string, content []byte){
		"/past-keep": func(it *record.Item) (string, []byte) {
			it.Keep = time.Now()
			return recordName(it.Key), record.Record{Items: []record.Item{*it}}.Encode()
		},
		"/too-old": func(it *record.Item) (string, []byte) {
			it.FilledAt -= int64(maxAge + time.Minute)
			return recordName(it.Key), record.Record{Items: []record.Item{*it}}.Encode()
		},
		"/body":   func(it *record.Item) (string, []byte) { return bodyName(&it.Entry), []byte("evil") },
		"/record": func(it *record.Item) (string, []byte) { return recordName(it.Key), []byte("evil") },
		"/purge":  func(it *record.Item) (string, []byte) { return purgedName(it.Key), []byte("unreadable") },
	} {
		it := r.archive(path, "good")
		r.wantArchived(path, "good")
		name, content := damage(it)
		testkit.Must(t, r.objects.put(t.Context(), name, content, ""))
		r.wantArchived(path)
	}
}

func TestAHungS3HoldsUpNoUpload(t *testing.T) {
	front := startS3(t)
	r, release := newNode(t, front), make(chan struct{})
	defer close(release)
	front.Gate(func(*http.Request) bool { <-release; return false })
	p := r.fill("/a", "a")
	for range uploadQueue + 100 {
		r.Upload(p)
	}
	if s := r.Stats(); s.Dropped == 0 || s.Queued > uploadQueue {
		t.Errorf("%+v", s)
	}
}

func TestAnUploadThatIsCutShortLeavesTheOlderCopy(t *testing.T) {
	front := startS3(t)
	r := newNode(t, front)
	r.archive("/a", "old")
	front.Gate(func(r *http.Request) bool {
		return r.Method != http.MethodPut || strings.HasSuffix(r.URL.Path, ".body")
	})
	r.Upload(r.fill("/a", "new"))
	testkit.Eventually(t, "the record's upload to fail", func() bool { return r.Stats().Errors > 0 })
	r.wantArchived("/a", "old")
}

func TestNamesInRedisAndS3StayAsTheyAre(t *testing.T) {
	e := pagetest.Entry("/sample", pagetest.Prose(1, 600), pagetest.Varying("text/html"))
	got := strings.Join([]string{redisconn.EntryKey(e.Key), recordName(e.Key), bodyName(e), purgedName(e.Key), purgeName(1, 10), ""}, "\n")
	if want, err := os.ReadFile("../../testdata/v1/names.txt"); got != string(want) {
		t.Errorf("got\n%swant\n%s%v", got, want, err)
	}
}
