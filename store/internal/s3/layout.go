package s3

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// A page is a record, and a body for each variant. Beside them lies the last
// purge of its URL, and all other purges lie in a folder of the host.

const (
	// maxAge is the greatest age at which a page is served from S3, and the age
	// at which an unchanged body is sent again. So nothing in the bucket matters
	// once it is twice as old, and a lifecycle rule may delete it.
	maxAge         = 30 * 24 * time.Hour
	maxRecordBytes = objectStride - 1
)

func hostFolder(host int) string   { return fmt.Sprintf("%d/", host) }
func objectStem(k page.Key) string { return fmt.Sprintf("%d/%016x_%d", k.Host, k.Hash, k.Dim) }
func recordName(k page.Key) string { return objectStem(k) + ".record" }
func purgedName(k page.Key) string { return objectStem(k) + ".purged" }

// bodyName holds the checksum, so that a new body never overwrites the one
// that the record still names.
func bodyName(e *page.Entry) string {
	return fmt.Sprintf("%s.%016x.%016x.body", objectStem(e.Key), record.VariantID(e), e.Sum)
}

func purgesFolder(host int) string { return fmt.Sprintf("%d/purges/", host) }

func purgeName(host int, stamp uint64) string {
	return fmt.Sprintf("%s%016x", purgesFolder(host), stamp)
}

// readRecord returns a record without items if there is none.
func (o *objects) readRecord(ctx context.Context, k page.Key) (record.Record, error) {
	value, err := o.get(ctx, recordName(k), maxRecordBytes)
	if errors.Is(err, errNoObject) {
		return record.Record{}, nil
	}
	return record.DecodeAt(k, value), err
}

// deletePage deletes the variants of k that were filled before the stamp,
// and the record if that leaves it none.
func (o *objects) deletePage(ctx context.Context, k page.Key, stamp uint64) error {
	rec, err := o.readRecord(ctx, k)
	rec, gone := rec.Without(func(it *record.Item) bool { return it.Stamp < stamp })
	for i := 0; i < len(gone) && err == nil; i++ {
		err = o.remove(ctx, bodyName(&gone[i].Entry))
	}
	if err != nil || len(gone) == 0 || len(rec.Items) > 0 {
		return err
	}
	return o.remove(ctx, recordName(k))
}
