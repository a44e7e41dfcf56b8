package store

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/codec"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
	"github.com/pagekiln/pagekiln/internal/testkit/s3test"
	"github.com/pagekiln/pagekiln/store/internal/disk"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/index"
	"github.com/pagekiln/pagekiln/store/internal/purge"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// The samples stand for what is stored in the field. Write new ones only into
// the folder of a new version.
var writeSamples = flag.Bool("write-samples", false, "write the samples that are missing from "+samples)

const samples = "testdata/v1"

var sampleBody = pagetest.Prose(1, 600)

func sampleEntry(e *page.Entry) {
	e.Kind, e.Tags, e.Vary = page.KindHTTP, []string{"news"}, page.Header{{Name: "accept", Value: "text/html"}}
	e.Created, e.Expires, e.Keep = time.Unix(1_790_000_000, 5), time.Unix(7_000_000_000, 0), time.Unix(7_000_003_600, 0)
	e.StaleWhileRefresh, e.StaleIfError = time.Minute, time.Hour
	e.Report = page.Report{Took: time.Second, Ended: "settled", Strikes: 1, NoIndex: true, Console: []string{"boom"}, Failed: []string{"404 /x"}}
}

func sampleRecord(holders ...string) record.Record {
	e := pagetest.Entry("/sample", sampleBody, sampleEntry)
	facts := record.Facts{FilledAt: e.Created.UnixNano(), Stamp: 9, Minute: disk.MinuteOf(e.Expires)}
	return record.Record{Since: 7, Items: []record.Item{{Entry: *e, Facts: facts, Holders: holders}}}
}

func sampleMark() *purge.Mark {
	m := purge.NewMark(1, []int{1, 2}, pagetest.URLs("/a"), pagetest.URLs("/blog/"), []string{"news"})
	m.Stamp, m.At = 10, time.Unix(1_790_000_001, 0)
	return m
}

func sample(t testing.TB, name string, now []byte) []byte {
	t.Helper()
	path := filepath.Join(samples, name)
	data, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) && *writeSamples {
		data, err = now, errors.Join(os.MkdirAll(samples, 0o750), os.WriteFile(path, now, 0o600))
	}
	testkit.Must(t, err)
	return data
}

// resealed returns a sound value that claims the next version.
func resealed(value []byte) []byte {
	w := &codec.Writer{Data: bytes.Clone(value[:len(value)-8])}
	w.Data[0]++
	return record.Seal(w)
}

func TestStoredValuesStillDecode(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]record.Record{"redis.record": sampleRecord("a", "b"), "s3.record": sampleRecord()} {
		if got, err := record.Decode(sample(t, name, want.Encode())); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %v\n got %+v\nwant %+v", name, err, got, want)
		}
	}
	want := purge.Notice{Horizon: 3, Marks: []*purge.Mark{sampleMark()}}
	if got, err := purge.DecodeNotice(sample(t, "purge.notice", want.Encode())); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%v\n got %+v\nwant %+v", err, got, want)
	}
}

func TestAStoredNodeStillOpens(t *testing.T) {
	t.Parallel()
	stored := filepath.Join(samples, "node")
	if _, err := os.Stat(stored); err != nil && *writeSamples {
		r := newRig(t, inFolder(stored))
		v := r.put("/sample", sampleBody, sampleEntry)
		for enc := range page.Encoding(page.Encodings) {
			r.bodyOf(v, enc)
		}
		r.put("/purged", "x", sampleEntry, pagetest.InDim(2))
		r.purge(Purge{All: true, Dims: []int{2}})
		r.stop()
		testkit.Must(t, os.Truncate(r.indexFile(), 8*4096)) // bbolt grows its file ahead of need
	}
	dir := t.TempDir()
	testkit.Must(t, os.CopyFS(dir, os.DirFS(stored)))
	r := newRig(t, inFolder(dir))
	r.want("/sample", sampleBody)
	v := r.find("/sample").Variants[0]
	for enc := range page.Encoding(page.Encodings) {
		content, err := r.files.Read(new(disk.Buffer), hot.ItemOf(v), enc)
		testkit.Must(t, err)
		if plain, err := r.coder.Decode(enc, content, v.Size); string(plain) != sampleBody {
			t.Errorf("%s: %.40q, %v", enc, plain, err)
		}
	}
	if got := r.listAll(Query{}); len(got) != 1 || !reflect.DeepEqual(v.Entry, sampleRecord().Items[0].Entry) {
		t.Errorf("listed %v; the entry is %+v", got, v.Entry)
	}
}

func TestANewerVersionIsAMiss(t *testing.T) {
	t.Parallel()
	front, redis := startS3(t), redistest.Start(t)
	local, shared := newRig(t, front.Use), newRig(t, onRedis(redis.Addr), asPeer("c"))
	k, rec := pagetest.Key("/sample"), sampleRecord("a")
	rec.Items[0].FilledAt = time.Now().UnixNano()
	local.archive("/sample", sampleBody, sampleEntry) // for its body in S3
	for _, current := range []bool{true, false} {
		value := rec.Encode()
		if !current {
			value = resealed(value)
		}
		local.db.Set(index.KeyOf(k), value)
		local.restart()
		testkit.Must(t, front.Put(fmt.Sprintf("site/v1/1/%016x_1.record", k.Hash), value))
		shared.setInRedis(k, value)
		_, err := shared.Unpack(Parcel{Record: value, Body: []byte(sampleBody)}, 1000)
		got := [...]bool{local.find("/sample") != nil, local.Fallback(t.Context(), k, pagetest.Site+"/sample") != nil, shared.Latest(t.Context(), k) != nil, err == nil}
		if got != [...]bool{current, current, current, current} {
			t.Errorf("current version: %v; found in the index, S3, Redis and a parcel: %v", current, got)
		}
	}
	shared.put("/sample", "mine")
	shared.want("/sample", "mine")
}

// TestAStoredClusterNodeStillOpens has a node that stopped with purges unsent to S3, and
// the Redis and the bucket that it left, in which another node went on to purge.
func TestAStoredClusterNodeStillOpens(t *testing.T) {
	t.Parallel()
	front, redis := startS3(t), redistest.Start(t)
	dir := t.TempDir()
	testkit.Must(t, os.CopyFS(dir, os.DirFS(filepath.Join(samples, "cluster-node"))))
	redis.Replay(sample(t, "redis.commands", nil))
	load(t, front, filepath.Join(samples, "bucket"))

	stranger := newRig(t, front.Use)
	for path, there := range map[string]bool{"/kept": true, "/by-url": false, "/by-prefix": false, "/owed": true, "/withdrawn": true} {
		if there {
			stranger.wantArchived(path, path)
		} else {
			stranger.wantArchived(path)
		}
	}

	r := newRig(t, inFolder(dir), front.Use, onRedis(redis.Addr), asPeer("a"))
	if r.Generation(2) == 0 {
		t.Error("the purge that is only in the log was not read")
	}
	r.want("/kept", "/kept") // which a node gives up unless it finds its place in the log
	r.want("/by-url", miss)
	r.want("/by-prefix", miss)
	if got := newRig(t, onRedis(redis.Addr), asPeer("c")).holders("/kept"); got != "a" {
		t.Errorf("Redis names %s", got)
	}
	r.awaitOutbox()
	stranger.wantArchived("/owed")
	stranger.wantArchived("/withdrawn")
}

// load fills the bucket with the files in a folder.
func load(t *testing.T, front *s3test.Front, dir string) {
	testkit.Must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, name))
		if err == nil {
			err = front.Put(name, data)
		}
		return err
	}))
}

func TestANewerPurgeCoversEverything(t *testing.T) {
	t.Parallel()
	newer := resealed(sampleMark().Encode())
	front := startS3(t)
	local := newRig(t, front.Use)

	local.archive("/b", "b")
	testkit.Must(t, front.Put("site/v1/1/purges/ffffffffffffffff", newer))
	local.wantArchived("/b")

	id := sampleMark().ID()
	local.db.Set(id[:], newer)
	local.restart()
	local.want("/b", miss)
	local.put("/b", "again")
	local.want("/b", "again")
}
