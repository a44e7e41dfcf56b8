package changes

import (
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
)

// The sample was written at this time: /a said "one" and is queued, and the sitemap had /listed, which is queued too.
var sampleTime = time.Unix(1_790_000_000, 0)

func TestAFileOfVersion1Opens(t *testing.T) {
	t.Parallel()
	sample, err := os.Open("testdata/v1/changes.db.gz")
	testkit.Must(t, err)
	defer sample.Close()
	unpacked, err := gzip.NewReader(sample)
	testkit.Must(t, err)
	content, err := io.ReadAll(unpacked)
	testkit.Must(t, err)
	n := newNode(t, nil, nil)
	testkit.Must(t, os.WriteFile(filepath.Join(n.folder, "changes.db"), content, 0o600))
	n.open()

	if got := n.see("/a", "one"); !got.Since.Equal(sampleTime) {
		t.Errorf("/a dates from %s", got.Since)
	}
	fresh, old, err := n.file.peek(site{1, shop}, 10)
	if err != nil || len(fresh) != 1 || fresh[0].url != shop+"/a" || fresh[0].queued != sampleTime.UnixNano() || len(old) != 1 {
		t.Errorf("the queue has %v and %v (%v)", fresh, old, err)
	}
}

func FuzzDecodeRecord(f *testing.F) {
	f.Add(record{written: 1, expires: 2, views: []view{{id: 3, state: noIndex, html: version{4, 5}, behind: true}}}.encode())
	f.Fuzz(func(t *testing.T, value []byte) {
		once := decodeRecord(value).encode()
		if twice := decodeRecord(once).encode(); string(once) != string(twice) {
			t.Fatalf("%x became %x", once, twice)
		}
	})
}
