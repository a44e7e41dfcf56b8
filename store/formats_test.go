package store

import (
	"bytes"
	"errors"
	"flag"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/codec"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

// The samples stand for what is stored in the field. Write new ones only into
// the folder of a new version.
var writeSamples = flag.Bool("write-samples", false, "write the samples that are missing from "+samples)

const samples = "testdata/v1"

var sampleBody = prose(1, 600)

func sampleEntry(e *page.Entry) {
	e.Kind, e.Tags, e.Vary = page.KindHTTP, []string{"news"}, page.Header{{Name: "accept", Value: "text/html"}}
	e.Created, e.Expires, e.Keep = time.Unix(1_790_000_000, 5), time.Unix(7_000_000_000, 0), time.Unix(7_000_003_600, 0)
	e.StaleWhileRefresh, e.StaleIfError = time.Minute, time.Hour
	e.Report = page.Report{Took: time.Second, Ended: "settled", Strikes: 1, NoIndex: true, Console: []string{"boom"}, Failed: []string{"404 /x"}}
}

func sampleRecord(holders ...string) record {
	e := entryOf("/sample", sampleBody, sampleEntry)
	return record{since: 7, items: []item{{*e, facts{born: e.Created.UnixNano(), stamp: 9, filed: minuteOf(e.Expires)}, holders}}}
}

func sampleMark() *mark {
	m := newMark(Purge{Host: 1, Dims: []int{1, 2}, URLs: urls("/a"), Prefixes: urls("/blog/"), Tags: []string{"news"}})
	m.stamp, m.at = 10, time.Unix(1_790_000_001, 0)
	return m
}

func sample(t testing.TB, name string, now []byte) []byte {
	t.Helper()
	path := filepath.Join(samples, name)
	data, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) && *writeSamples {
		data, err = now, errors.Join(os.MkdirAll(samples, 0o750), os.WriteFile(path, now, 0o600))
	}
	must(t, err)
	return data
}

// resealed returns a sound value that claims the next version.
func resealed(value []byte) []byte {
	w := &codec.Writer{Data: bytes.Clone(value[:len(value)-8])}
	w.Data[0]++
	return seal(w)
}

func TestStoredValuesStillDecode(t *testing.T) {
	for name, want := range map[string]record{"redis.record": sampleRecord("a", "b"), "s3.record": sampleRecord()} {
		if got, err := decodeRecord(sample(t, name, want.encode())); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %v\n got %+v\nwant %+v", name, err, got, want)
		}
	}
	want := notice{horizon: 3, marks: []*mark{sampleMark()}}
	if got, err := decodeNotice(sample(t, "purge.notice", want.encode())); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%v\n got %+v\nwant %+v", err, got, want)
	}
}

func TestNamesInRedisAndS3StayAsTheyAre(t *testing.T) {
	e := &sampleRecord().items[0].Entry
	got := strings.Join([]string{redisconn.EntryKey(e.Key), recordName(e.Key), bodyName(e), purgedName(e.Key), purgeName(1, 10), ""}, "\n")
	if want := string(sample(t, "names.txt", []byte(got))); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestAStoredNodeStillOpens(t *testing.T) {
	stored := filepath.Join(samples, "node")
	if _, err := os.Stat(stored); err != nil && *writeSamples {
		r := newRig(t, inFolder(stored))
		v := r.put("/sample", sampleBody, sampleEntry)
		for enc := range page.Encoding(page.Encodings) {
			r.bodyOf(v, enc)
		}
		r.put("/purged", "x", sampleEntry, inDim(2))
		r.purge(Purge{All: true, Dims: []int{2}})
		r.stop()
		must(t, os.Truncate(r.db.path, 8*4096)) // bbolt grows its file ahead of need
	}
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(stored)))
	r := newRig(t, inFolder(dir))
	r.want("/sample", sampleBody)
	v := r.find("/sample").Variants[0]
	for enc := range page.Encoding(page.Encodings) {
		content, err := new(buffer).readBody(r.files.stem(&v.Entry, v.filed), &v.Entry, enc)
		must(t, err)
		if plain, err := r.coder.decode(enc, content, v.Size); string(plain) != sampleBody {
			t.Errorf("%s: %.40q, %v", enc, plain, err)
		}
	}
	if got := r.listAll(Query{}); len(got) != 1 || !reflect.DeepEqual(v.Entry, sampleRecord().items[0].Entry) {
		t.Errorf("listed %v; the entry is %+v", got, v.Entry)
	}
}

func TestANewerVersionIsAMiss(t *testing.T) {
	s3, redis := startS3(t), redistest.Start(t)
	local, shared := newRig(t, s3.use), newRig(t, onRedis(redis.Addr), asPeer("c"))
	k, rec := keyOf("/sample"), sampleRecord("a")
	rec.items[0].born = time.Now().UnixNano()
	must(t, local.bucket.objects.put(t.Context(), bodyName(&rec.items[0].Entry), []byte(sampleBody), ""))
	for _, current := range []bool{true, false} {
		value := rec.encode()
		if !current {
			value = resealed(value)
		}
		local.db.set(pageKey(k), value)
		local.restart()
		must(t, local.bucket.objects.put(t.Context(), recordName(k), value, ""))
		shared.setInRedis(k, value)
		_, err := shared.Unpack(Parcel{Record: value, Body: []byte(sampleBody)}, 1000)
		got := [...]bool{local.find("/sample") != nil, local.Fallback(t.Context(), k, site+"/sample") != nil, shared.Latest(t.Context(), k) != nil, err == nil}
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
	s3, redis := startS3(t), redistest.Start(t)
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(filepath.Join(samples, "cluster-node"))))
	redis.Replay(sample(t, "redis.commands", nil))
	s3.load(t, filepath.Join(samples, "bucket"))

	stranger := newRig(t, s3.use)
	for path, there := range map[string]bool{"/kept": true, "/by-url": false, "/by-prefix": false, "/owed": true, "/withdrawn": true} {
		if there {
			stranger.wantArchived(path, path)
		} else {
			stranger.wantArchived(path)
		}
	}

	r := newRig(t, inFolder(dir), s3.use, onRedis(redis.Addr), asPeer("a"))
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
func (f *fakeS3) load(t *testing.T, dir string) {
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, name))
		if err == nil {
			err = f.backend.Put(name, data)
		}
		return err
	}))
}

func TestANewerEncodedCopyIsMadeAgain(t *testing.T) {
	r := newRig(t)
	v := r.put("/a", sampleBody)
	content := []byte("in a form yet to be invented")
	head := headOfCopy(v.Sum, content)
	head[0]++
	must(t, os.WriteFile(r.fileOf(v)+".gz", append(head, content...), 0o600))
	if got := r.bodyOf(v, page.Gzip); got != sampleBody {
		t.Errorf("got %.40q", got)
	}
}

func TestANewerPurgeCoversEverything(t *testing.T) {
	newer := resealed(sampleMark().encode())
	s3 := startS3(t)
	local, shared := newRig(t, s3.use), newRig(t, onRedis(redistest.Start(t).Addr))

	local.archive("/b", "b")
	must(t, local.bucket.objects.put(t.Context(), purgeName(1, ^uint64(0)), newer, ""))
	local.wantArchived("/b")

	id := sampleMark().id()
	local.db.set(id[:], newer)
	local.restart()
	shared.put("/b", "b")
	_, err := shared.purges.append(redisconn.Patient(t.Context()), newer, 0, false)
	must(t, err)
	for _, r := range []*rig{local, shared} {
		r.await("/b", miss)
		r.put("/b", "again")
		r.want("/b", "again")
	}
}
