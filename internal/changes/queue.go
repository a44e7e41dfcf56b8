package changes

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/cespare/xxhash/v2"
	bolt "go.etcd.io/bbolt"

	"github.com/pagekiln/pagekiln/internal/boltguard"
)

// Each host that has a key has a bucket in indexNowBucket, with these two inside.
var (
	// queueBucket holds notices by URL, so those of one site lie together. Its sequence counts them.
	queueBucket = []byte("queue")
	// oldBucket holds the pages that the sitemaps had when the key was set. It is there once they have been read.
	oldBucket = []byte("old")
)

// maxQueued bounds one host's queue.
const maxQueued = 1_000_000

// bucketOf returns one of a host's buckets, or nil.
func bucketOf(tx *bolt.Tx, host int, name []byte) *bolt.Bucket {
	b := tx.Bucket(indexNowBucket)
	for _, inner := range [][]byte{hostKey(host), name} {
		if b != nil {
			b = b.Bucket(inner)
		}
	}
	return b
}

func makeBucket(tx *bolt.Tx, host int, name []byte) (*bolt.Bucket, error) {
	b, err := tx.CreateBucketIfNotExists(indexNowBucket)
	for _, inner := range [][]byte{hostKey(host), name} {
		if err == nil {
			b, err = b.CreateBucketIfNotExists(inner)
		}
	}
	return b, err
}

func putNotices(tx *bolt.Tx, notices []notice) error {
	for _, n := range notices {
		queue, err := makeBucket(tx, n.page.host, queueBucket)
		if err != nil {
			return err
		}
		if queue.Get([]byte(n.url)) == nil {
			if queue.Sequence() >= maxQueued {
				continue
			}
			err = queue.SetSequence(queue.Sequence() + 1)
		} else {
			n.mayBeOld = false
		}
		if err = errors.Join(err, queue.Put([]byte(n.url), n.encode())); err != nil {
			return err
		}
	}
	return nil
}

// queueState is what the file has for a host.
type queueState struct {
	queued       int
	sites        []string // of the queued URLs
	sitemapsRead bool
}

// queues returns the state of each host that has any.
func (f *file) queues() (map[int]queueState, error) {
	states := map[int]queueState{}
	return states, f.bolt.View(func(tx *bolt.Tx) error {
		all := tx.Bucket(indexNowBucket)
		if all == nil {
			return nil
		}
		return all.ForEachBucket(func(key []byte) error {
			host := int(binary.BigEndian.Uint32(key))
			state := queueState{sitemapsRead: bucketOf(tx, host, oldBucket) != nil}
			if queue := bucketOf(tx, host, queueBucket); queue != nil {
				state.queued, state.sites = int(queue.Sequence()), sitesIn(queue)
			}
			states[host] = state
			return nil
		})
	})
}

func sitesIn(queue *bolt.Bucket) (sites []string) {
	cursor := queue.Cursor()
	for url, _ := cursor.First(); url != nil; {
		site := siteOf(string(url))
		sites = append(sites, site)
		url, _ = cursor.Seek([]byte(site + "0")) // the character after the slash
	}
	return sites
}

// peek returns a site's first notices, and leaves them in the queue. old holds those
// that are for the first render of a page which the site had before.
func (f *file) peek(host int, site string, limit int) (fresh, old []notice, err error) {
	err = f.bolt.View(func(tx *bolt.Tx) error {
		queue, before := bucketOf(tx, host, queueBucket), bucketOf(tx, host, oldBucket)
		if queue == nil {
			return nil
		}
		prefix, cursor := []byte(site+"/"), queue.Cursor()
		for url, value := cursor.Seek(prefix); bytes.HasPrefix(url, prefix) && len(fresh)+len(old) < limit; url, value = cursor.Next() {
			if n := decodeNotice(host, url, value); n.mayBeOld && before != nil && hasKey(before, n.page.url) {
				old = append(old, n)
			} else {
				fresh = append(fresh, n)
			}
		}
		return nil
	})
	return fresh, old, err
}

func hasKey(b *bolt.Bucket, hash uint64) bool {
	return b.Get(binary.BigEndian.AppendUint64(nil, hash)) != nil
}

// remove takes notices from the queue, but not a URL that has been queued again since.
func (f *file) remove(host int, notices []notice) error {
	return f.bolt.Update(func(tx *bolt.Tx) (err error) {
		queue := bucketOf(tx, host, queueBucket)
		if queue == nil || len(notices) == 0 {
			return boltguard.ErrUnchanged
		}
		for _, n := range notices {
			url := []byte(n.url)
			if value := queue.Get(url); value != nil && decodeNotice(host, url, value).queued == n.queued {
				err = errors.Join(err, queue.Delete(url), queue.SetSequence(max(queue.Sequence(), 1)-1))
			}
		}
		return err
	})
}

// setOld saves the hashes, which are sorted, of the pages that a host has had all along.
func (f *file) setOld(host int, hashes []uint64) error {
	return f.bolt.Update(func(tx *bolt.Tx) error {
		old, err := makeBucket(tx, host, oldBucket)
		for _, hash := range hashes {
			if err == nil {
				old.FillPercent = 1
				err = old.Put(binary.BigEndian.AppendUint64(nil, hash), []byte{formatVersion})
			}
		}
		return err
	})
}

// hashesOf returns the hashes that a page's record may have: the scheme in a sitemap need not be that of requests.
func hashesOf(url string) []uint64 {
	return []uint64{xxhash.Sum64String("http://" + withoutScheme(url)), xxhash.Sum64String("https://" + withoutScheme(url))}
}

// forget removes all that IndexNow has for a host.
func (f *file) forget(host int) error {
	return f.bolt.Update(func(tx *bolt.Tx) error {
		all := tx.Bucket(indexNowBucket)
		if all == nil || all.Bucket(hostKey(host)) == nil {
			return boltguard.ErrUnchanged
		}
		return all.DeleteBucket(hostKey(host))
	})
}
