package redisconn

import (
	"context"
	"strings"
	"time"

	"github.com/redis/rueidis"
)

// clientCacheTTL only bounds memory: Redis reports every change.
const clientCacheTTL = time.Hour

// GetTracked reads a key through the client-side cache, so that Redis reports its
// next change to Watch. ToStaticTTL keeps the read out of MULTI, which a full Redis refuses.
func GetTracked(ctx context.Context, c rueidis.Client, key string) ([]byte, error) {
	return ValueOf(c.DoCache(ctx, c.B().Get().Key(key).Cache().ToStaticTTL(), clientCacheTTL))
}

// ValueOf reads the reply to a GET. A key that is absent, or of another type, is empty.
func ValueOf(reply rueidis.RedisResult) ([]byte, error) {
	value, err := reply.AsBytes()
	if rueidis.IsRedisNil(err) || err != nil && strings.HasPrefix(err.Error(), "WRONGTYPE") {
		return nil, nil
	}
	return value, err
}
