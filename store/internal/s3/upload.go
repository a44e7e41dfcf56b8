package s3

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/store/internal/record"
)

const (
	uploaders   = 4
	uploadQueue = 2048 // for each uploader
)

// Page is an entry that waits to be uploaded.
type Page struct {
	Item *record.Item
	// Body is called when the page's turn comes, and fails if the node no longer has
	// it. The result must not be mapped memory: an HTTP client may go on reading
	// after it has returned.
	Body func() ([]byte, error)
}

// uploader copies pages to the bucket in the background.
type uploader struct {
	*parts
	withdrawn *withdrawn
	// queues are chosen by key, so one node never writes a record twice at once.
	queues            [uploaders]chan Page
	uploaded, dropped atomic.Uint64
}

func newUploader(p *parts, w *withdrawn) *uploader {
	u := &uploader{parts: p, withdrawn: w}
	for i := range u.queues {
		u.queues[i] = make(chan Page, uploadQueue)
	}
	return u
}

func (u *uploader) add(p Page) {
	select {
	case u.queues[record.Spread(p.Item.Key)%uploaders] <- p:
	default:
		u.dropped.Add(1)
		u.giveUp(p.Item)
	}
}

// giveUp is for a page that is not sent. If it says that the URL has moved or
// gone, the older copy in the bucket must not outlast it.
func (u *uploader) giveUp(it *record.Item) {
	if it.Status != http.StatusOK {
		u.withdrawn.add(it.Key)
	}
}

// run empties a queue until ctx ends, and then for a moment longer.
func (u *uploader) run(ctx context.Context, queue chan Page) {
	grace, cancel := withGrace(ctx)
	defer cancel()
	for {
		var p Page
		select {
		case p = <-queue:
		case <-ctx.Done():
			if len(queue) == 0 {
				return
			}
			p = <-queue
		}
		if err := u.send(grace, p); err != nil {
			u.giveUp(p.Item)
			u.fault("cannot copy a page to S3", err)
		}
	}
}

var errNoBody = errors.New("the node no longer has the body")

// send writes the body and then the record, so that a record never names a body that is not there yet.
func (u *uploader) send(ctx context.Context, p Page) error {
	it := *p.Item
	if u.history.Dead(&it, time.Now()) || ctx.Err() != nil {
		return ctx.Err()
	}
	// What an earlier removal still has to delete must not be this copy.
	if err := u.withdrawn.deleteIfListed(ctx, it.Key); err != nil {
		return err
	}
	rec, err := u.objects.readRecord(ctx, it.Key)
	if at := rec.Find(&it.Entry); err != nil || at >= 0 && rec.Items[at].FilledAt > it.FilledAt {
		return err
	}
	if err := u.sendBody(ctx, p, rec.SameBody(&it) != nil); errors.Is(err, errNoBody) {
		u.giveUp(&it) // evicted, or replaced by one that is further back in the queue
		return nil
	} else if err != nil {
		return err
	}
	it.CopiedAt, it.Epoch = 0, 0
	rec, gone := rec.With(it)
	if err := u.objects.put(ctx, recordName(it.Key), rec.Encode(), ""); err != nil {
		return err
	}
	for i := range gone {
		if name := bodyName(&gone[i].Entry); name != bodyName(&it.Entry) {
			_ = u.objects.remove(ctx, name) // no record names it, and the lifecycle rule gets what is left
		}
	}
	u.uploaded.Add(1)
	return nil
}

func (u *uploader) sendBody(ctx context.Context, p Page, maybeThere bool) error {
	name, sum := bodyName(&p.Item.Entry), fmt.Sprintf("%016x", p.Item.Sum)
	if maybeThere {
		if there, written, err := u.objects.stat(ctx, name); err == nil && there == sum && time.Since(written) < maxAge {
			return nil
		}
	}
	body, err := p.Body()
	if err != nil {
		return errNoBody
	}
	return u.objects.put(ctx, name, body, sum)
}
