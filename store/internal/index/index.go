// Package index says what is stored under each key. Embedded knows this node's
// copies. Redis, where there is one, lists every node's, and may forget any.
// It imports kv, record and redisconn.
package index

import (
	"context"
	"errors"

	"github.com/pagekiln/pagekiln/store/internal/record"
)

// ScanBatch is about how many records one step of a scan returns.
const ScanBatch = 512

// ErrCursor reports a cursor that no listing gave out.
var ErrCursor = errors.New("the cursor is not one that this listing returned")

// Scanner lists the records of either index.
type Scanner interface {
	// Scan returns the next few records of a host. Both the first and the last cursor are "".
	Scan(ctx context.Context, host int, cursor string) (records []record.Record, next string, err error)
}

// WalkHost passes all records of a host to visit in batches.
func WalkHost(ctx context.Context, x Scanner, host int, visit func([]record.Record) error) error {
	for cursor := ""; ctx.Err() == nil; {
		records, next, err := x.Scan(ctx, host, cursor)
		if err != nil {
			return err
		}
		if err := visit(records); err != nil || next == "" {
			return err
		}
		cursor = next
	}
	return ctx.Err()
}
