package sitemap

import (
	"context"
	"errors"
	"fmt"
	"strings"
)

// Error is a fault of a sitemap or of its server.
type Error struct {
	URL   string
	Fetch bool // it could not be had at all
	Err   error
}

func (e *Error) Error() string { return fmt.Sprintf("%.300s: %v", e.URL, e.Err) }
func (e *Error) Unwrap() error { return e.Err }

// Walk is one reading of sitemaps, and of those that their indexes name.
type Walk struct {
	Get    Getter
	Limits Limits
	Depth  int // most levels of indexes
	// Locate, unless it is nil, says where to ask for a sitemap of this address.
	Locate func(address string) string
	// Take is given each file that lists pages.
	Take func(ctx context.Context, address string, entries []Entry) error
	// Refused is told of each file below an index that ended in an Error. The walk goes on.
	Refused func(error)

	Files int // read so far, indexes included
	seen  map[string]bool
}

// Read reads a file that no index led to, unless the walk has met it already.
func (w *Walk) Read(ctx context.Context, address string) error {
	if w.seen == nil {
		w.seen = map[string]bool{}
	}
	if w.seen[address] {
		return nil
	}
	w.seen[address] = true
	return w.read(ctx, address, 0)
}

// read takes one file, which lies below depth indexes.
func (w *Walk) read(ctx context.Context, address string, depth int) error {
	entries, err := w.fetch(ctx, address)
	if err != nil {
		return err
	}
	if len(entries) == 0 || !entries[0].Sitemap {
		w.Files++
		return w.Take(ctx, address, entries)
	}
	if depth >= w.Depth {
		return &Error{URL: address, Err: fmt.Errorf("indexes nest deeper than limits.sitemap_depth (%d)", w.Depth)}
	}
	w.Files++
	for _, e := range entries {
		if w.seen[e.URL] {
			continue
		}
		w.seen[e.URL] = true
		if len(w.seen) > w.Limits.Entries+1 {
			return &Error{URL: address, Err: fmt.Errorf("the indexes name more than limits.sitemap_urls (%d) sitemaps", w.Limits.Entries)}
		}
		err := w.read(ctx, e.URL, depth+1)
		if _, refused := errors.AsType[*Error](err); refused && ctx.Err() == nil {
			w.Refused(err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (w *Walk) fetch(ctx context.Context, address string) (entries []Entry, err error) {
	if w.Locate != nil {
		address = w.Locate(address)
	}
	body, err := w.Get.Open(ctx, address)
	if err != nil {
		return nil, &Error{URL: address, Fetch: true, Err: err}
	}
	defer body.Close()
	err = Read(body, w.Limits, func(e Entry) {
		e.URL = strings.ReplaceAll(e.URL, " ", "%20")
		entries = append(entries, e)
	})
	if err != nil {
		return nil, &Error{URL: address, Err: err}
	}
	return entries, nil
}
