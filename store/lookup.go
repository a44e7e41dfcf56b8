package store

import (
	"context"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/s3"
)

// Hot returns the page if it is in memory and nothing has put it in doubt.
// It takes no lock, allocates nothing and writes nothing. Whether a variant is
// fresh is for the caller to check.
func (s *Store) Hot(k page.Key, url []byte) *Page { return s.hot.Hit(k, url) }

// Lookup is Hot, and failing that asks the index and makes the page hot. It
// returns nil on a miss. Without Redis it answers from what this node knows.
func (s *Store) Lookup(ctx context.Context, k page.Key, url string) *Page {
	p := s.hot.Get(k)
	if !s.hot.IsApproved(p) || hot.HasOutlivedKeep(p) {
		p = s.resolve(ctx, k, false)
	}
	if p == nil || p.Variants[0].URL != url {
		return nil
	}
	return p
}

// Recall is Lookup for a page that is in memory, where opt-in entries live.
// Unlike Hot it settles any doubt; unlike Lookup, a miss costs nothing.
func (s *Store) Recall(ctx context.Context, k page.Key, url string) *Page {
	if s.hot.Get(k) == nil {
		return nil
	}
	return s.Lookup(ctx, k, url)
}

// Latest is Lookup for a caller who has just learnt that another node changed
// the page: it waits for no report from Redis, but asks.
func (s *Store) Latest(ctx context.Context, k page.Key) *Page { return s.resolve(ctx, k, true) }

// resolve brings the hot page of k in line with both indexes and the purges.
func (s *Store) resolve(ctx context.Context, k page.Key, ask bool) *Page {
	seen := s.hot.Versions(k)
	if s.records == nil || !ask && seen.IsConfirmed(s.hot.Get(k)) {
		return s.copies.Compose(k, nil, seen)
	}
	inRedis, err := s.records.Confirm(ctx, k, ask)
	if err != nil {
		return s.copies.Compose(k, nil, seen.WithoutRedis())
	}
	return s.copies.Compose(k, &inRedis, seen)
}

// Load is Variant.Pin for a body that is not in memory. It reads and checks the
// file, and makes the encoded copy if this is the first call for it. The error
// is ErrMissing when this node has no sound copy.
func (s *Store) Load(ctx context.Context, v *Variant, enc page.Encoding, stripe int) (*Body, error) {
	if b := v.Pin(enc, stripe); b != nil {
		return b, nil
	}
	return s.loader.Load(ctx, v, enc, stripe)
}

// Copy is an entry from S3, with its plain Body.
type Copy = s3.Copy

// Fallback returns the variants of a URL that S3 holds, newest first, less
// those that were purged or are past Keep. If it cannot tell, it returns none.
func (s *Store) Fallback(ctx context.Context, k page.Key, url string) []Copy {
	return s.bucket.Fallback(ctx, k, url)
}
