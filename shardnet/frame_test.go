package shardnet

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/store"
)

// The samples stand for what older nodes send. Write new ones only into the
// folder of a new version.
var writeSamples = flag.Bool("write-samples", false, "write the samples that are missing from testdata/v1")

var (
	sampleSnapshot = &page.Snapshot{
		Status: 200, Header: page.Header{{Name: "Content-Type", Value: "text/html"}}, Tags: []string{"news"},
		Body: []byte("<h1>Hi</h1>"), Markdown: []byte("# Hi"),
		Report: page.Report{Took: time.Second, Ended: "settled", Console: []string{"boom"}},
	}
	sampleJob    = page.Job{Host: 1, Dim: 2, URL: "https://example.com/", Header: page.Header{{Name: "A", Value: "b"}}, Markdown: true}
	sampleRef    = store.Ref{Key: page.Key{Host: 1, Dim: 2, Hash: 0x0123456789abcdef}, Born: 1_790_000_000e9}
	sampleParcel = store.Parcel{Record: []byte("record"), Encoding: page.Zstd, Body: []byte("body")}
	sampleMember = Member{ID: "a", Addr: "10.0.0.1:10071", Roles: []config.Role{config.RoleRender}, Since: time.Unix(1_790_000_000, 1), Tabs: 8}

	sampleFrames = map[string]frame{
		"failure": (&failure{404, "none"}).frame(), "ping": ping{true}.frame(), "pong": pong{"a", 3}.frame(),
		"pull": pullFrame(sampleRef), "parcel": parcelFrame(sampleParcel), "stored": {kind: kindStored},
		"job": jobFrame(sampleJob), "snapshot": snapshotFrame(sampleSnapshot),
	}
)

func bytesOf(f frame) []byte {
	data, _ := io.ReadAll(f.reader())
	return data
}

func decode(data []byte) (frame, error) {
	return readFrame(bytes.NewReader(data), int64(len(data)), 1<<16)
}

func sample(t *testing.T, name string, now []byte) []byte {
	t.Helper()
	path := filepath.Join("testdata", "v1", name)
	data, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) && *writeSamples {
		data, err = now, errors.Join(os.MkdirAll(filepath.Dir(path), 0o750), os.WriteFile(path, now, 0o600))
	}
	testkit.Must(t, err)
	return data
}

func opens[T any](t *testing.T, name string, parse func(frame) (T, error), want T) {
	t.Helper()
	sent := bytesOf(sampleFrames[name])
	stored := sample(t, name+".frame", sent)
	if !bytes.Equal(sent, stored) {
		t.Errorf("%s: an older node expects %q, and would get %q", name, stored, sent)
	}
	f, err := decode(stored)
	testkit.Must(t, err)
	if got, err := parse(f); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, %v", name, got, err)
	}
}

func TestStoredFramesStillOpen(t *testing.T) {
	opens(t, "failure", parseFailure, &failure{404, "none"})
	opens(t, "ping", parsePing, ping{true})
	opens(t, "pong", parsePong, pong{"a", 3})
	opens(t, "pull", parsePull, sampleRef)
	opens(t, "parcel", parseParcel, sampleParcel)
	opens(t, "stored", func(f frame) (kind, error) { return f.kind, nil }, 5)
	opens(t, "job", parseJob, sampleJob)
	opens(t, "snapshot", parseSnapshot, sampleSnapshot)
	if got, err := decodeMember("a", string(sample(t, "member", []byte(sampleMember.encode())))); !reflect.DeepEqual(got, sampleMember) {
		t.Errorf("member: got %+v, %v", got, err)
	}
}

func TestEveryDamagedByteAndEveryCutIsNoticed(t *testing.T) {
	sound := bytesOf(sampleFrames["parcel"])
	for i := range sound {
		damaged := bytes.Clone(sound)
		damaged[i] ^= 0x10
		_, flipped := decode(damaged)
		_, cut := readFrame(bytes.NewReader(sound[:i]), int64(len(sound)), 1<<16)
		if flipped == nil || cut == nil {
			t.Errorf("at byte %d: %v, %v", i, flipped, cut)
		}
	}
	newer := bytes.Clone(sound)
	newer[4]++
	if _, err := decode(newer); !errors.Is(err, errVersion) {
		t.Errorf("a newer version: %v", err)
	}
}

func TestLengthsAreCheckedBeforeAnythingIsRead(t *testing.T) {
	for _, c := range []struct {
		head, body uint32
		message    int64
		want       error
	}{
		{0, 1 << 31, 22 + 1<<31, errTooLong},
		{1 << 31, 0, 22 + 1<<31, errTooLong},
		{0, 60_000, 30, errNotAFrame},
		{0, 0, -1, errNotAFrame},
	} {
		data := bytesOf(frame{kind: kindParcel})
		binary.BigEndian.PutUint32(data[6:], c.head)
		binary.BigEndian.PutUint32(data[10:], c.body)
		r := bytes.NewReader(data)
		if _, err := readFrame(r, c.message, 1<<16); !errors.Is(err, c.want) || r.Len() != sumLength {
			t.Errorf("%+v: %v, with %d bytes unread", c, err, r.Len())
		}
	}
}

func survives[T any](t *testing.T, f frame, parse func(frame) (T, error), build func(T) frame) {
	if first, err := parse(f); err == nil {
		if again, err := parse(build(first)); err != nil || !reflect.DeepEqual(again, first) {
			t.Errorf("%+v came back as %+v, %v", first, again, err)
		}
	}
}

func FuzzFrame(f *testing.F) {
	for _, sample := range sampleFrames {
		f.Add(uint8(sample.kind), sample.head, sample.body)
		f.Add(uint8(0), []byte(sampleMember.encode()), bytesOf(sample))
	}
	f.Fuzz(func(t *testing.T, k uint8, head, body []byte) {
		if got, err := decode(body); err == nil && !bytes.Equal(bytesOf(got), body) {
			t.Errorf("accepted %q as %+v", body, got)
		}
		_, _ = decodeMember("a", string(head))
		got, err := decode(bytesOf(frame{kind: kind(k), head: head, body: body}))
		if err != nil {
			return
		}
		survives(t, got, parseFailure, (*failure).frame)
		survives(t, got, parsePing, ping.frame)
		survives(t, got, parsePong, pong.frame)
		survives(t, got, parsePull, pullFrame)
		survives(t, got, parseParcel, parcelFrame)
		survives(t, got, parseJob, jobFrame)
		survives(t, got, parseSnapshot, snapshotFrame)
	})
}
