package index

import (
	"bytes"
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

var errContended = errors.New("the record keeps changing")

// Redis keeps each record as one string, which expires with its last variant.
type Redis struct{ conn *redisconn.Conn }

// NewRedis returns the index behind conn.
func NewRedis(conn *redisconn.Conn) *Redis { return &Redis{conn} }

// Get may answer from the client-side cache, and so lag by a moment. Either
// way Redis will report the record's next change.
func (x *Redis) Get(ctx context.Context, k page.Key) (rec record.Record, err error) {
	err = x.conn.Do(ctx, func(ctx context.Context, c rueidis.Client) error {
		value, err := redisconn.GetTracked(ctx, c, redisconn.EntryKey(k))
		rec = record.DecodeAt(k, value)
		return err
	})
	return rec, err
}

// Update replaces a record atomically, and returns the new one. change may run
// more than once, and must leave its argument as it is.
func (x *Redis) Update(ctx context.Context, k page.Key, change func(record.Record) record.Record) (rec record.Record, err error) {
	name := redisconn.EntryKey(k)
	err = x.conn.Do(ctx, func(ctx context.Context, c rueidis.Client) error {
		for range 64 {
			old, err := redisconn.ValueOf(c.Do(ctx, c.B().Get().Key(name).Build()))
			if err != nil {
				return err
			}
			before := record.DecodeAt(k, old)
			rec = change(before)
			value := rec.Encode()
			if bytes.Equal(value, old) || len(before.Items)+len(rec.Items) == 0 {
				return nil
			}
			life := strconv.FormatInt(max(time.Until(rec.Keep()).Milliseconds(), 0)+1, 10)
			swapped, err := redisconn.Swap.Exec(ctx, c, []string{name}, []string{string(old), string(value), life}).AsBool()
			if swapped || err != nil {
				return err
			}
		}
		return errContended
	})
	return rec, err
}

// Scan goes through the masters in the order of their addresses. Its cursor is
// the master's place in that order and the cursor of SCAN there.
func (x *Redis) Scan(ctx context.Context, host int, cursor string) (records []record.Record, next string, err error) {
	var master int
	var at uint64
	if cursor != "" {
		left, right, _ := strings.Cut(cursor, "-")
		var badMaster, badAt error
		master, badMaster = strconv.Atoi(left)
		if at, badAt = strconv.ParseUint(right, 10, 64); badMaster != nil || badAt != nil {
			return nil, "", ErrCursor
		}
	}
	err = x.conn.Do(redisconn.Patient(ctx), func(ctx context.Context, c rueidis.Client) error {
		all, err := redisconn.Masters(ctx, c)
		if err != nil {
			return err
		}
		if master >= len(all) {
			return ErrCursor
		}
		node := all[master]
		found, err := node.Do(ctx, node.B().Scan().Cursor(at).Match(redisconn.EntryPattern(host)).Count(ScanBatch).Build()).AsScanEntry()
		if err != nil {
			return err
		}
		if found.Cursor == 0 {
			master++
		}
		if master < len(all) {
			next = strconv.Itoa(master) + "-" + strconv.FormatUint(found.Cursor, 10)
		}
		records, err = readAll(ctx, c, found.Elements)
		return err
	})
	return records, next, err
}

func readAll(ctx context.Context, c rueidis.Client, names []string) ([]record.Record, error) {
	var keys []page.Key
	var gets rueidis.Commands
	for _, name := range names {
		if k, ok := redisconn.ParseEntryKey(name); ok {
			keys, gets = append(keys, k), append(gets, c.B().Get().Key(name).Build())
		}
	}
	var records []record.Record
	for i, reply := range c.DoMulti(ctx, gets...) {
		value, err := redisconn.ValueOf(reply)
		if err != nil {
			return nil, err
		}
		if rec := record.DecodeAt(keys[i], value); len(rec.Items) > 0 {
			records = append(records, rec)
		}
	}
	return records, nil
}

// Filling reports whether any node holds the fill lock of k.
func (x *Redis) Filling(ctx context.Context, k page.Key) (locked bool, err error) {
	err = x.conn.Do(ctx, func(ctx context.Context, c rueidis.Client) (err error) {
		locked, err = c.Do(ctx, c.B().Exists().Key(redisconn.LockKey(k)).Build()).AsBool()
		return err
	})
	return locked, err
}
