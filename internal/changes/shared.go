package changes

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/redisconn"
)

// updateShared replaces a page's record in Redis atomically. apply may run more than once.
func updateShared(ctx context.Context, conn *redisconn.Conn, id pageID, apply func(record) record) error {
	key := redisconn.VersionKey(id.host, id.url)
	return conn.Do(ctx, func(ctx context.Context, c rueidis.Client) error {
		for range 8 {
			value, err := get(ctx, c, key)
			if err != nil {
				return err
			}
			old := decodeRecord(value)
			next := apply(old)
			if next.equal(old) {
				return nil
			}
			life := max(time.Until(time.Unix(next.expires, 0)).Milliseconds(), 1)
			swapped, err := redisconn.Swap.Exec(ctx, c, []string{key}, []string{string(value), string(next.encode()), strconv.FormatInt(life, 10)}).AsBool()
			if swapped || err != nil {
				return err
			}
		}
		return errors.New("the record keeps changing")
	})
}

// readShared returns the zero record if Redis has none, or fails.
func readShared(ctx context.Context, conn *redisconn.Conn, id pageID) (r record) {
	_ = conn.Do(ctx, func(ctx context.Context, c rueidis.Client) error {
		value, err := get(ctx, c, redisconn.VersionKey(id.host, id.url))
		r = decodeRecord(value)
		return err
	})
	return r
}

func get(ctx context.Context, c rueidis.Client, key string) ([]byte, error) {
	return redisconn.ValueOf(c.Do(ctx, c.B().Get().Key(key).Build()))
}
