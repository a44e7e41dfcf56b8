package s3

import (
	"context"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/internal/testkit/s3test"
	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store/internal/kv"
	"github.com/pagekiln/pagekiln/store/internal/purge"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// node is a bucket with its own database and purges, as one node has them.
type node struct {
	*Bucket
	t    *testing.T
	cfg  config.Config
	dir  string
	stop func()
}

func startS3(t *testing.T) *s3test.Front {
	t.Parallel()
	return s3test.Listen(t)
}

func newNode(t *testing.T, front *s3test.Front) *node {
	n := &node{t: t, dir: t.TempDir()}
	front.Use(&n.cfg)
	n.start()
	t.Cleanup(func() { n.stop() })
	return n
}

func (n *node) start() {
	log := slog.New(slog.DiscardHandler)
	db, err := kv.Open(filepath.Join(n.dir, "index.db"), log)
	testkit.Must(n.t, err)
	n.Bucket, err = Open(Options{Config: n.cfg.Fallback.S3, DB: db, History: purge.OpenHistory(db), Warnings: work.NewWarnings(log)})
	testkit.Must(n.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { n.Run(ctx) })
	n.stop = sync.OnceFunc(func() {
		cancel()
		running.Wait()
		testkit.Must(n.t, db.Close())
	})
}

func (n *node) fill(path, body string, changes ...pagetest.Change) Page {
	facts := record.Facts{FilledAt: time.Now().UnixNano(), Stamp: n.history.RaiseToNow()}
	return Page{
		Item: &record.Item{Entry: *pagetest.Entry(path, body, changes...), Facts: facts},
		Body: func() ([]byte, error) { return []byte(body), nil },
	}
}

// upload returns once the page is in the bucket.
func (n *node) upload(p Page) *record.Item {
	n.t.Helper()
	before := n.Stats().Uploaded
	n.Upload(p)
	testkit.Eventually(n.t, "the upload of "+p.Item.URL, func() bool { return n.Stats().Uploaded > before })
	return p.Item
}

func (n *node) archive(path, body string, changes ...pagetest.Change) *record.Item {
	n.t.Helper()
	return n.upload(n.fill(path, body, changes...))
}

func (n *node) purgeURLs(paths ...string) error {
	m := purge.NewMark(1, []int{1}, pagetest.URLs(paths...), nil, nil)
	n.history.RaiseToNow()
	m.Stamp = n.history.NextStamp()
	n.history.Add(m)
	return n.Purge(m).Wait(n.t.Context())
}

func (n *node) wantArchived(path string, want ...string) {
	n.t.Helper()
	var got []string
	for _, c := range n.Fallback(n.t.Context(), pagetest.Key(path), pagetest.Site+path) {
		got = append(got, string(c.Body))
	}
	if !slices.Equal(got, want) {
		n.t.Errorf("S3 has %q for %s, want %q", got, path, want)
	}
}

func (n *node) awaitOutbox() {
	n.t.Helper()
	testkit.Eventually(n.t, "S3 to hear of all purges", func() bool { return n.Stats().Unsent == 0 })
}

// plant writes an object as another node would.
func plant(t *testing.T, front *s3test.Front, name string, content []byte) {
	testkit.Must(t, front.Put("site/v1/"+name, content))
}

func plantTagPurge(t *testing.T, front *s3test.Front, tag string, stamp uint64) {
	m := purge.NewMark(1, []int{1}, nil, nil, []string{tag})
	m.Stamp = stamp
	plant(t, front, purgeName(1, stamp)+"-"+tag, m.Encode())
}
