package certs

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"log/slog"
	"time"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/work"
)

const (
	// lockLease is how long a lock outlives a node that dies during an order.
	lockLease = 3 * time.Minute
	// lockPatience is how long a node waits for a failing Redis before it orders
	// alone: a second certificate does less harm than an expired one.
	lockPatience = 3 * time.Second
)

// shared is what the nodes of a cluster tell each other through Redis. Values are
// encrypted and bound to their keys, so that whoever can read or write Redis gets
// no private key, and can plant neither a certificate nor a challenge.
//
// Nothing depends on it: a failure is logged and counts as an absent value. A nil
// *shared, on a single node, holds nothing.
type shared struct {
	redis     *redisconn.Conn
	authority string
	cipher    cipher.AEAD
	warnings  *work.Warnings
}

func newShared(redis *redisconn.Conn, authority, authKey string, log *slog.Logger) (*shared, error) {
	key, err := hkdf.Key(sha256.New, []byte(authKey), nil, "pagekiln-acme-v1", 32)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	gcm, err := cipher.NewGCMWithRandomNonce(block)
	return &shared{redis: redis, authority: authority, cipher: gcm, warnings: work.NewWarnings(log)}, err
}

// do runs a command on the key of a part. A nil reply is an error, but no failure.
func (s *shared) do(ctx context.Context, part string, command func(ctx context.Context, c rueidis.Client, key string) error) error {
	if s == nil {
		return nil
	}
	err := s.redis.Do(redisconn.Patient(ctx), func(ctx context.Context, c rueidis.Client) error {
		return command(ctx, c, redisconn.ACMEKey(s.authority, part))
	})
	if err != nil && !rueidis.IsRedisNil(err) && ctx.Err() == nil {
		s.warnings.Warn("certificates cannot be shared through Redis; this node keeps its own", err)
	}
	return err
}

func (s *shared) get(ctx context.Context, part string) (value []byte) {
	_ = s.do(ctx, part, func(ctx context.Context, c rueidis.Client, key string) error {
		sealed, err := redisconn.ValueOf(c.Do(ctx, c.B().Get().Key(key).Build()))
		if err != nil || sealed == nil {
			return err
		}
		if value, err = s.cipher.Open(nil, nil, sealed, []byte(key)); err != nil {
			return errors.New(key + " cannot be decrypted: give every node the same internal.auth_key")
		}
		return nil
	})
	return value
}

func (s *shared) seal(key string, value []byte) string {
	return string(s.cipher.Seal(nil, nil, value, []byte(key)))
}

func (s *shared) set(ctx context.Context, part string, value []byte, life time.Duration) {
	_ = s.do(ctx, part, func(ctx context.Context, c rueidis.Client, key string) error {
		return c.Do(ctx, c.B().Set().Key(key).Value(s.seal(key, value)).Px(life).Build()).Error()
	})
}

// agree offers a value, and returns the first that any node has offered.
func (s *shared) agree(ctx context.Context, part string, own []byte, life time.Duration) []byte {
	_ = s.do(ctx, part, func(ctx context.Context, c rueidis.Client, key string) error {
		return c.Do(ctx, c.B().Set().Key(key).Value(s.seal(key, own)).Nx().Px(life).Build()).Error()
	})
	if first := s.get(ctx, part); first != nil {
		return first
	}
	s.set(ctx, part, own, life) // in place of one that an earlier auth_key encrypted
	return own
}

func (s *shared) delete(ctx context.Context, part string) {
	_ = s.do(ctx, part, func(ctx context.Context, c rueidis.Client, key string) error {
		return c.Do(ctx, c.B().Del().Key(key).Build()).Error()
	})
}

// unlockScript deletes a lock if it is still ARGV[1]'s.
var unlockScript = rueidis.NewLuaScript(`if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end return 0`)

// lock waits until no other node holds the lock, or Redis has failed for lockPatience.
func (s *shared) lock(ctx context.Context, part string) (unlock func(), err error) {
	token := rand.Text()
	unlock = func() {
		_ = s.do(context.Background(), part, func(ctx context.Context, c rueidis.Client, key string) error {
			return unlockScript.Exec(ctx, c, []string{key}, []string{token}).Error()
		})
	}
	for answered := time.Now(); ; {
		err := s.do(ctx, part, func(ctx context.Context, c rueidis.Client, key string) error {
			return c.Do(ctx, c.B().Set().Key(key).Value(token).Nx().Px(lockLease).Build()).Error()
		})
		if rueidis.IsRedisNil(err) { // another node holds it
			answered = time.Now()
		} else if err == nil || time.Since(answered) > lockPatience {
			return unlock, nil
		}
		select {
		case <-ctx.Done():
			unlock() // Redis may have taken the last command
			return nil, ctx.Err()
		case <-time.After(250 * time.Millisecond):
		}
	}
}
