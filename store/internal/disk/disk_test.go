package disk

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

func itemOf(body string, changes ...pagetest.Change) *record.Item {
	e := pagetest.Entry("/a", body, changes...)
	return &record.Item{Entry: *e, Facts: record.Facts{Minute: MinuteOf(e.Expires)}}
}

func write(t *testing.T, f *Files, it *record.Item, enc page.Encoding, content string) {
	draft, err := f.Write(it, enc, []byte(content))
	testkit.Must(t, err)
	testkit.Must(t, f.Replace(draft))
}

func TestFilesAreCountedThroughEveryChange(t *testing.T) {
	f, body := New(t.TempDir()), pagetest.Prose(1, Block+1)
	first, later := itemOf(body), itemOf(body, pagetest.Lasting(5*time.Hour, 6*time.Hour))
	for _, step := range []struct {
		name   string
		do     func()
		blocks int64
	}{
		{"a discarded draft", func() { draft, _ := f.Write(first, page.Identity, []byte(body)); draft.Discard() }, 0},
		{"a body", func() { write(t, f, first, page.Identity, body) }, 2},
		{"an encoded copy", func() { write(t, f, first, page.Gzip, "packed") }, 3},
		{"the same again", func() { write(t, f, first, page.Gzip, "packed") }, 3},
		{"a move", func() { f.Move(first, later) }, 3},
		{"removing what has moved away", func() { f.Remove(first) }, 3},
		{"a removal", func() { f.Remove(later) }, 0},
	} {
		step.do()
		tracked, _ := f.Used()
		f.Recount(t.Context())
		if measured, counted := f.Used(); tracked != step.blocks*Block || measured != tracked || !counted {
			t.Errorf("after %s: %d bytes are tracked and %d measured, want %d blocks", step.name, tracked, measured, step.blocks)
		}
	}
}

func TestAnEncodedCopyIsReadOnlyForItsOwnBodyAndVersion(t *testing.T) {
	f, it := New(t.TempDir()), itemOf("a body longer than its copy")
	write(t, f, it, page.Gzip, "packed")
	if content, err := f.Read(new(Buffer), it, page.Gzip); string(content) != "packed" {
		t.Fatalf("got %q, %v", content, err)
	}
	other := *it
	other.Sum++
	if _, err := f.Read(new(Buffer), &other, page.Gzip); !errors.Is(err, ErrDamaged) {
		t.Errorf("for another body: %v", err)
	}
	newer := append(headOfCopy(it.Sum, []byte("new")), "new"...)
	newer[0]++
	testkit.Must(t, os.WriteFile(f.Stem(it)+".html.gz", newer, 0o600))
	if _, err := f.Read(new(Buffer), it, page.Gzip); !errors.Is(err, ErrDamaged) {
		t.Errorf("of a newer version: %v", err)
	}
}

func TestFoldersAndNamesLeadBackToTheKey(t *testing.T) {
	f, it := New(t.TempDir()), itemOf("body", pagetest.Varying("html"), pagetest.InDim(3))
	write(t, f, it, page.Identity, "body")
	folders := f.Folders()
	if !slices.Equal(folders, []Folder{{1, it.Minute}}) {
		t.Fatalf("got %v", folders)
	}
	var keys []page.Key
	f.EachFile(folders[0], func(path, name string) bool {
		if k, ok := KeyOfFile(1, name); ok && f.Owns(it, path) && !f.Owns(itemOf("body", pagetest.InDim(3)), path) {
			keys = append(keys, k)
		}
		return true
	})
	if !slices.Equal(keys, []page.Key{it.Key}) {
		t.Errorf("got %v", keys)
	}
}

func FuzzEncodedCopy(f *testing.F) {
	f.Add(append(headOfCopy(7, []byte("body")), "body"...), uint64(7))
	f.Add(headOfCopy(7, nil)[:CopyHead-1], uint64(7))
	f.Fuzz(func(t *testing.T, file []byte, plainSum uint64) {
		if content, ok := openCopy(file, plainSum); ok && !bytes.Equal(append(headOfCopy(plainSum, content), content...), file) {
			t.Errorf("accepted %q", file)
		}
	})
}
