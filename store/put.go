package store

import (
	"context"
	"fmt"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/local"
	"github.com/pagekiln/pagekiln/store/internal/s3"
)

// Ticket is a moment in the order of purges.
type Ticket = local.Ticket

// Begin returns the ticket for a fill that is about to start.
func (s *Store) Begin() Ticket {
	if s.purgeLog == nil {
		return s.writer.Ticket(s.history.RaiseToNow())
	}
	return s.writer.Ticket(s.history.Position())
}

// Put stores a response in the place of the same variant. The caller sets Size
// and Sum. Put keeps no reference to body.
//
// It returns ErrPurged if a purge that covers the entry came after the ticket.
// An entry that cannot go to disk is kept in memory; ErrNoRoom means that this
// failed too.
func (s *Store) Put(ctx context.Context, t Ticket, e *page.Entry, body []byte) (v *Variant, err error) {
	if int64(len(body)) != e.Size {
		return nil, fmt.Errorf("the entry's size is %d, but its body has %d bytes", e.Size, len(body))
	}
	if s.records == nil {
		seen := s.hot.Versions(e.Key)
		v, err = s.writer.Put(t, e, body, &seen)
	} else {
		v, err = s.putShared(ctx, t, e, body)
	}
	if err == nil && s.bucket != nil && e.Kind != page.KindOptIn && e.Report.Degraded == "" {
		s.bucket.Upload(s3.Page{Item: hot.ItemOf(v), Body: func() ([]byte, error) { return s.loader.Plain(v) }})
	}
	return v, err
}

// putShared approves the page for hits only after Redis has been told of it.
// Opt-in pages stay on this node, and Redis hears nothing of them.
func (s *Store) putShared(ctx context.Context, t Ticket, e *page.Entry, body []byte) (*Variant, error) {
	listed := e.Kind != page.KindOptIn
	if listed {
		_ = s.purgeLog.CatchUp(ctx) // a purge that this misses will still cover the entry
	}
	v, err := s.writer.Put(t, e, body, nil)
	if err != nil {
		return nil, err
	}
	if listed {
		_, _ = s.records.Reconcile(ctx, e.Key) // it is tried again in the background
	}
	s.resolve(ctx, e.Key, false)
	return v, nil
}
