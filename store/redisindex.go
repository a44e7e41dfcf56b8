package store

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
)

// clientCacheTTL only bounds memory: Redis reports every change.
const clientCacheTTL = time.Hour

var errContended = errors.New("the record keeps changing")

// swapScript sets a record if it still is ARGV[1]. An empty value is no record.
var swapScript = rueidis.NewLuaScript(`
local now = redis.pcall('GET', KEYS[1])
if type(now) ~= 'string' then now = '' end
if now ~= ARGV[1] then return 0 end
if ARGV[2] == '' then redis.call('DEL', KEYS[1]) else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
return 1`)

// redisIndex keeps each record as one string, which expires with its last variant.
type redisIndex struct{ conn *redisconn.Conn }

// valueOf takes a key that is absent, or of another type, as empty.
func valueOf(reply rueidis.RedisResult) ([]byte, error) {
	value, err := reply.AsBytes()
	if rueidis.IsRedisNil(err) || err != nil && strings.HasPrefix(err.Error(), "WRONGTYPE") {
		return nil, nil
	}
	return value, err
}

// get may answer from the client-side cache, and so lag by a moment. Either
// way Redis will report the record's next change. ToStaticTTL keeps the read out
// of MULTI, which a full Redis refuses.
func (x *redisIndex) get(ctx context.Context, k page.Key) (rec record, err error) {
	err = x.conn.Do(ctx, func(ctx context.Context, c rueidis.Client) error {
		value, err := valueOf(c.DoCache(ctx, c.B().Get().Key(redisconn.EntryKey(k)).Cache().ToStaticTTL(), clientCacheTTL))
		rec = recordOf(k, value)
		return err
	})
	return rec, err
}

func (x *redisIndex) update(ctx context.Context, k page.Key, change func(record) record) (rec record, err error) {
	name := redisconn.EntryKey(k)
	err = x.conn.Do(ctx, func(ctx context.Context, c rueidis.Client) error {
		for range 64 {
			old, err := valueOf(c.Do(ctx, c.B().Get().Key(name).Build()))
			if err != nil {
				return err
			}
			before := recordOf(k, old)
			rec = change(before)
			value := rec.encode()
			if bytes.Equal(value, old) || len(before.items)+len(rec.items) == 0 {
				return nil
			}
			life := strconv.FormatInt(max(time.Until(rec.keep()).Milliseconds(), 0)+1, 10)
			swapped, err := swapScript.Exec(ctx, c, []string{name}, []string{string(old), string(value), life}).AsBool()
			if swapped || err != nil {
				return err
			}
		}
		return errContended
	})
	return rec, err
}

// scan goes through the masters in the order of their addresses. Its cursor is
// the master's place in that order and the cursor of SCAN there.
func (x *redisIndex) scan(ctx context.Context, host int, cursor string) (records []record, next string, err error) {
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
		found, err := node.Do(ctx, node.B().Scan().Cursor(at).Match(redisconn.EntryPattern(host)).Count(scanBatch).Build()).AsScanEntry()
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

func readAll(ctx context.Context, c rueidis.Client, names []string) ([]record, error) {
	var keys []page.Key
	var gets rueidis.Commands
	for _, name := range names {
		if k, ok := redisconn.ParseEntryKey(name); ok {
			keys, gets = append(keys, k), append(gets, c.B().Get().Key(name).Build())
		}
	}
	var records []record
	for i, reply := range c.DoMulti(ctx, gets...) {
		value, err := valueOf(reply)
		if err != nil {
			return nil, err
		}
		if rec := recordOf(keys[i], value); len(rec.items) > 0 {
			records = append(records, rec)
		}
	}
	return records, nil
}

// filling reports whether any node holds the fill lock of k.
func (x *redisIndex) filling(ctx context.Context, k page.Key) (locked bool, err error) {
	err = x.conn.Do(ctx, func(ctx context.Context, c rueidis.Client) (err error) {
		locked, err = c.Do(ctx, c.B().Exists().Key(redisconn.LockKey(k)).Build()).AsBool()
		return err
	})
	return locked, err
}
