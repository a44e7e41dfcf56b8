package s3

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store/internal/index"
	"github.com/pagekiln/pagekiln/store/internal/kv"
	"github.com/pagekiln/pagekiln/store/internal/purge"
)

const (
	maxWithdrawn = 20_000

	// listingPrice is about how many reads cost as much as one listing.
	listingPrice = 10
	// A round of deletions is followed by a pause for each read's worth that it
	// spent on looking. So the keys of a scan gather, and share their listings.
	pausePerRead = 100 * time.Millisecond
	maxPause     = 30 * time.Second
)

// withdrawn holds the keys that the origin has withdrawn, and that may have
// objects in S3 though no node has a copy. Any visitor can add one by asking for
// a URL that does not exist, so they leave no purge behind in the bucket. They
// are kept in the database too, so they outlast a restart.
type withdrawn struct {
	*parts
	due work.Signal

	mu sync.Mutex
	// keys holds the number of each key's last withdrawal. It shows whether a
	// key was withdrawn again while its objects were being deleted.
	keys   map[page.Key]uint64
	serial uint64
}

func withdrawnKey(k page.Key) []byte { return append([]byte{kv.OutboxPrefix}, index.KeyOf(k)...) }

func loadWithdrawn(shared *parts) *withdrawn {
	w := &withdrawn{parts: shared, due: work.NewSignal(), keys: map[page.Key]uint64{}, serial: 1}
	w.db.Each([]byte{kv.OutboxPrefix, kv.PagesPrefix}, func(p kv.Pair) {
		n, err := purge.DecodeNotice(p.Value)
		if err != nil || len(n.Marks) != 1 {
			w.db.Set(p.Key, nil)
			return
		}
		for _, k := range n.Marks[0].Keys() {
			w.keys[k] = w.serial
		}
	})
	return w
}

// number returns 0 unless k waits for its deletion.
func (w *withdrawn) number(k page.Key) uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.keys[k]
}

func (w *withdrawn) count() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.keys)
}

// done takes k off the list, unless it was withdrawn again since it had this number.
func (w *withdrawn) done(k page.Key, number uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.keys[k] == number {
		delete(w.keys, k)
		w.db.Set(withdrawnKey(k), nil)
	}
}

// add queues the deletion of a key's objects, if it has any. Past the bound
// it is dropped: to purge the host in its place would let a scan empty the bucket.
func (w *withdrawn) add(k page.Key) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.keys[k] == 0 {
		if len(w.keys) >= maxWithdrawn {
			w.fault("cannot remove a withdrawn page from S3", errors.New("too many removals wait for it"))
			return
		}
		w.db.Set(withdrawnKey(k), purge.MarkOfKey(k, 0, time.Time{}).Encode())
	}
	w.serial++
	w.keys[k] = w.serial
	work.Wake(w.due)
}

// run runs rounds of deletions until ctx ends, and then a last one.
func (w *withdrawn) run(ctx context.Context) {
	grace, cancel := withGrace(ctx)
	defer cancel()
	var next time.Time
	var err error
	work.Every(ctx, pausePerRead, w.due, func() {
		// A list that is filling up does not wait out the pause, or it would drop keys.
		if time.Now().Before(next) && (err != nil || w.count() < maxWithdrawn/2) {
			return
		}
		var reads int
		reads, err = w.deleteAll(grace)
		pause := min(time.Duration(reads)*pausePerRead, maxPause)
		if err != nil {
			pause = outboxInterval
			w.fault("cannot remove a withdrawn page from S3; it will be tried again", err)
		}
		next = time.Now().Add(pause)
	})
	_, _ = w.deleteAll(grace) // what is left waits for the next start
}

// deleteAll is one round. It returns what the looking cost, in reads.
func (w *withdrawn) deleteAll(ctx context.Context) (reads int, err error) {
	w.mu.Lock()
	numbers := maps.Clone(w.keys)
	w.mu.Unlock()
	hosts := map[int][]page.Key{}
	for k := range numbers {
		hosts[k.Host] = append(hosts[k.Host], k)
	}
	var left []page.Key
	for _, keys := range hosts {
		absent, present, unknown, listings := w.findRecords(ctx, keys)
		for _, k := range absent {
			w.done(k, numbers[k])
		}
		left = slices.Concat(left, present, unknown)
		reads += listings*listingPrice + len(unknown)
	}
	// In a fixed order, a key that always fails would hold up those behind it.
	rand.Shuffle(len(left), func(i, j int) { left[i], left[j] = left[j], left[i] })
	return reads, work.InParallel(left, func(k page.Key) error { return w.deleteIfListed(ctx, k) })
}

// findRecords sorts keys of one host by whether the bucket has a record for
// them. One listing answers for all keys whose names lie in its range. It stops
// listing when to read each key is cheaper, as in a large bucket, or on an error.
func (w *withdrawn) findRecords(ctx context.Context, keys []page.Key) (absent, present, unknown []page.Key, listings int) {
	nameOf := make(map[page.Key]string, len(keys))
	for _, k := range keys {
		nameOf[k] = recordName(k)
	}
	slices.SortFunc(keys, func(a, b page.Key) int { return strings.Compare(nameOf[a], nameOf[b]) })
	for len(keys) >= listingPrice && len(absent) >= listings*listingPrice {
		listings++
		names, more, err := w.objects.list(ctx, hostFolder(keys[0].Host), objectStem(keys[0]))
		if err != nil {
			break
		}
		for ; len(keys) > 0 && (!more || nameOf[keys[0]] <= names[len(names)-1]); keys = keys[1:] {
			if _, found := slices.BinarySearch(names, nameOf[keys[0]]); found {
				present = append(present, keys[0])
			} else {
				absent = append(absent, keys[0])
			}
		}
	}
	return absent, present, keys, listings
}

func (w *withdrawn) deleteIfListed(ctx context.Context, k page.Key) error {
	number := w.number(k)
	if number == 0 {
		return nil
	}
	err := w.objects.deletePage(ctx, k, ^uint64(0))
	if err == nil {
		w.done(k, number)
	}
	return err
}
