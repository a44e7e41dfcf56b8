package telemetry

import (
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v4"
)

// maxKeys bounds a keyedCounts, at a KiB a key.
const maxKeys = 8192

// keyedCounts has a striped counter for each key that has come up. Counting a known key takes no lock.
type keyedCounts[K comparable] struct{ known *xsync.Map[K, *stripedCount] }

type stripedCount [maxStripes]struct {
	n atomic.Uint64
	_ [56]byte
}

func newKeyedCounts[K comparable]() keyedCounts[K] {
	return keyedCounts[K]{xsync.NewMap[K, *stripedCount]()}
}

func (c keyedCounts[K]) count(key K, stripe int) {
	counter, known := c.known.Load(key)
	if !known {
		if c.known.Size() >= maxKeys {
			return
		}
		counter, _ = c.known.LoadOrStore(key, new(stripedCount))
	}
	counter[stripe].n.Add(1)
}

// all yields each key with its sum.
func (c keyedCounts[K]) all(yield func(K, uint64) bool) {
	c.known.Range(func(key K, stripes *stripedCount) bool {
		var n uint64
		for i := range stripes {
			n += stripes[i].n.Load()
		}
		return yield(key, n)
	})
}
