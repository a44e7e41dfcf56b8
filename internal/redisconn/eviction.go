package redisconn

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/rueidis"
)

// eviction describes the masters that drop keys when they are full. Each of our
// keys has an expiry, so the volatile policies can take any of them too.
type eviction struct {
	policies []string
	keys     uint64 // evicted since the servers started
}

// readEviction asks INFO, since a rented Redis seldom allows CONFIG. A master
// that does not tell its policy is left out.
func readEviction(ctx context.Context, c rueidis.Client) (e eviction, err error) {
	masters, err := Masters(ctx, c)
	if err != nil {
		return e, err
	}
	for _, master := range masters {
		info := map[string]string{}
		// Redis 6 takes one section at a time.
		for _, reply := range master.DoMulti(ctx, master.B().Info().Section("memory").Build(), master.B().Info().Section("stats").Build()) {
			if err := reply.NonRedisError(); err != nil {
				return e, err
			}
			text, _ := reply.ToString()
			for line := range strings.Lines(text) {
				name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
				info[name] = value
			}
		}
		policy := info["maxmemory_policy"]
		if policy == "" || policy == "noeviction" || info["maxmemory"] == "0" {
			continue
		}
		if !slices.Contains(e.policies, policy) {
			e.policies = append(e.policies, policy)
		}
		keys, _ := strconv.ParseUint(info["evicted_keys"], 10, 64)
		e.keys += keys
	}
	return e, nil
}
