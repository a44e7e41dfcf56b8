package store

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
	db  *database
	due chan struct{}

	mu sync.Mutex
	// keys holds the number of each key's last withdrawal. It shows whether a
	// key was withdrawn again while its objects were being deleted.
	keys   map[page.Key]uint64
	serial uint64
}

func withdrawnKey(k page.Key) []byte { return append([]byte{outboxPrefix}, pageKey(k)...) }

func loadWithdrawn(db *database) *withdrawn {
	w := &withdrawn{db: db, due: make(chan struct{}, 1), keys: map[page.Key]uint64{}, serial: 1}
	db.each([]byte{outboxPrefix, pagesPrefix}, func(p pair) {
		n, err := decodeNotice(p.value)
		if err != nil || len(n.marks) != 1 {
			db.set(p.key, nil)
			return
		}
		for _, k := range n.marks[0].keys() {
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
		w.db.set(withdrawnKey(k), nil)
	}
}

// withdraw queues the deletion of a key's objects, if it has any. Past the bound
// it is dropped: to purge the host in its place would let a scan empty the bucket.
func (b *bucket) withdraw(k page.Key) {
	if b == nil {
		return
	}
	w := b.withdrawn
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.keys[k] == 0 {
		if len(w.keys) >= maxWithdrawn {
			b.fault("cannot remove a withdrawn page from S3", errors.New("too many removals wait for it"))
			return
		}
		w.db.set(withdrawnKey(k), markOfKey(k, 0, time.Time{}).encode())
	}
	w.serial++
	w.keys[k] = w.serial
	nudge(w.due)
}

// keepDeleting runs rounds of deletions until ctx ends, and then a last one.
func (b *bucket) keepDeleting(ctx context.Context) {
	grace, cancel := withGrace(ctx)
	defer cancel()
	var next time.Time
	var err error
	every(ctx, pausePerRead, b.withdrawn.due, func() {
		// A list that is filling up does not wait out the pause, or it would drop keys.
		if time.Now().Before(next) && (err != nil || b.withdrawn.count() < maxWithdrawn/2) {
			return
		}
		var reads int
		reads, err = b.deleteAllWithdrawn(grace)
		pause := min(time.Duration(reads)*pausePerRead, maxPause)
		if err != nil {
			pause = outboxInterval
			b.fault("cannot remove a withdrawn page from S3; it will be tried again", err)
		}
		next = time.Now().Add(pause)
	})
	_, _ = b.deleteAllWithdrawn(grace) // what is left waits for the next start
}

// deleteAllWithdrawn is one round. It returns what the looking cost, in reads.
func (b *bucket) deleteAllWithdrawn(ctx context.Context) (reads int, err error) {
	w := b.withdrawn
	w.mu.Lock()
	numbers := maps.Clone(w.keys)
	w.mu.Unlock()
	hosts := map[int][]page.Key{}
	for k := range numbers {
		hosts[k.Host] = append(hosts[k.Host], k)
	}
	var left []page.Key
	for _, keys := range hosts {
		absent, present, unknown, listings := b.findRecords(ctx, keys)
		for _, k := range absent {
			w.done(k, numbers[k])
		}
		left = slices.Concat(left, present, unknown)
		reads += listings*listingPrice + len(unknown)
	}
	// In a fixed order, a key that always fails would hold up those behind it.
	rand.Shuffle(len(left), func(i, j int) { left[i], left[j] = left[j], left[i] })
	return reads, inParallel(left, func(k page.Key) error { return b.deleteIfWithdrawn(ctx, k) })
}

// findRecords sorts keys of one host by whether the bucket has a record for
// them. One listing answers for all keys whose names lie in its range. It stops
// listing when to read each key is cheaper, as in a large bucket, or on an error.
func (b *bucket) findRecords(ctx context.Context, keys []page.Key) (absent, present, unknown []page.Key, listings int) {
	nameOf := make(map[page.Key]string, len(keys))
	for _, k := range keys {
		nameOf[k] = recordName(k)
	}
	slices.SortFunc(keys, func(a, b page.Key) int { return strings.Compare(nameOf[a], nameOf[b]) })
	for len(keys) >= listingPrice && len(absent) >= listings*listingPrice {
		listings++
		names, more, err := b.objects.list(ctx, hostFolder(keys[0].Host), objectStem(keys[0]))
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

func (b *bucket) deleteIfWithdrawn(ctx context.Context, k page.Key) error {
	number := b.withdrawn.number(k)
	if number == 0 {
		return nil
	}
	err := b.deleteObjects(ctx, k, ^uint64(0))
	if err == nil {
		b.withdrawn.done(k, number)
	}
	return err
}
