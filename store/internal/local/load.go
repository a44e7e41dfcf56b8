package local

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"syscall"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/compress"
	"github.com/pagekiln/pagekiln/store/internal/disk"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// Loader reads bodies from their files, and makes their encoded copies.
type Loader struct {
	copies  *Copies
	cleaner *Cleaner
	coder   *compress.Coder
}

// NewLoader returns a loader that saves encoded copies while the cleaner has room for them.
func NewLoader(c *Copies, cleaner *Cleaner, coder *compress.Coder) *Loader {
	return &Loader{c, cleaner, coder}
}

// Load brings a body into memory, and returns it pinned. The error is ErrMissing
// when this node has no sound copy.
func (l *Loader) Load(ctx context.Context, v *hot.Variant, enc page.Encoding, stripe int) (*hot.Body, error) {
	b, err := l.loadOnce(v, enc, stripe)
	if err == nil {
		return b, nil
	}
	it := hot.ItemOf(v)
	if it.MemoryOnly && errors.Is(err, fs.ErrNotExist) {
		l.dropEvicted(v)
		return nil, fmt.Errorf("%w: %w", ErrMissing, err)
	}
	return nil, l.missing(ctx, it, err)
}

// dropEvicted takes a variant out of its page, whose only body has been evicted.
func (l *Loader) dropEvicted(v *hot.Variant) {
	c := l.copies
	defer c.lock(v.Key).Unlock()
	if slices.Contains(hot.VariantsOf(c.hot.Get(v.Key)), v) {
		c.hot.Drop(v.Key, record.Record{Items: []record.Item{*hot.ItemOf(v)}}.Has)
	}
}

// loadOnce lets one caller do the work, however many ask for the same body.
func (l *Loader) loadOnce(v *hot.Variant, enc page.Encoding, stripe int) (*hot.Body, error) {
	c := l.copies
	loading := &c.slot(v.Key).loading
	loading.Lock()
	defer loading.Unlock()
	if b := v.Pin(enc, stripe); b != nil {
		return b, nil
	}
	it, buf := hot.ItemOf(v), disk.NewBuffer()
	defer buf.Free()

	if enc = hot.CodingOf(v, enc); enc != page.Identity && !it.MemoryOnly {
		if content, err := c.files.Read(buf, it, enc); err == nil {
			return l.keep(v, enc, content, stripe)
		}
	}
	var plain []byte
	if b := hot.PinPlain(v, stripe); b != nil {
		defer b.Release(stripe)
		plain = b.Bytes
	} else if it.MemoryOnly {
		return nil, fs.ErrNotExist
	} else {
		var err error
		if plain, err = c.files.Read(buf, it, page.Identity); err != nil {
			return nil, err
		}
	}
	if enc != page.Identity {
		if content := l.coder.Encode(enc, plain); content != nil {
			l.SaveEncoded(it, enc, content)
			return l.keep(v, enc, content, stripe)
		}
		hot.SkipCoding(v, enc)
		if b := v.Pin(page.Identity, stripe); b != nil {
			return b, nil
		}
	}
	return l.keep(v, page.Identity, plain, stripe)
}

func (l *Loader) keep(v *hot.Variant, enc page.Encoding, content []byte, stripe int) (*hot.Body, error) {
	if b := l.copies.hot.Keep(v, enc, content, stripe); b != nil {
		return b, nil
	}
	return nil, ErrNoRoom
}

// Plain returns the plain body of v in memory of its own. It makes nothing hot.
func (l *Loader) Plain(v *hot.Variant) ([]byte, error) {
	if b := hot.PinPlain(v, 0); b != nil {
		defer b.Release(0)
		return slices.Clone(b.Bytes), nil
	}
	return l.copies.files.Read(new(disk.Buffer), hot.ItemOf(v), page.Identity)
}

// Packed reads a body from disk for a peer, compressed if that pays. It makes nothing hot.
func (l *Loader) Packed(ctx context.Context, it *record.Item) (page.Encoding, []byte, error) {
	files := l.copies.files
	// The plain file is what makes a copy: an encoded one left without it is not passed on.
	plain, err := files.Read(new(disk.Buffer), it, page.Identity)
	if err != nil {
		return 0, nil, l.missing(ctx, it, err)
	}
	if !it.Compress || it.Size == 0 {
		return page.Identity, plain, nil
	}
	for _, enc := range [...]page.Encoding{page.Zstd, page.Brotli, page.Gzip} {
		if content, err := files.Read(new(disk.Buffer), it, enc); err == nil {
			return enc, content, nil
		}
	}
	if content := l.coder.Encode(page.Zstd, plain); content != nil {
		l.SaveEncoded(it, page.Zstd, content)
		return page.Zstd, content, nil
	}
	return page.Identity, plain, nil
}

// SaveEncoded puts an encoded copy beside the plain file. Failing to costs only
// the work of making it again.
func (l *Loader) SaveEncoded(it *record.Item, enc page.Encoding, content []byte) {
	c := l.copies
	if it.MemoryOnly || !l.cleaner.hasRoom(int64(disk.CopyHead+len(content))) {
		return
	}
	draft, err := c.files.Write(it, enc, content)
	if err != nil {
		c.diskFault(err)
		return
	}
	defer draft.Discard()
	defer c.lock(it.Key).Unlock()
	if !c.index.Read(it.Key).Has(it) {
		return // replaced or purged meanwhile
	}
	if err := c.files.Replace(draft); err != nil {
		c.diskFault(err)
	}
}

// missing gives up a copy that could not be read, unless the cause may pass, as a lack of descriptors does.
func (l *Loader) missing(ctx context.Context, it *record.Item, cause error) error {
	if errors.Is(cause, disk.ErrDamaged) || errors.Is(cause, fs.ErrNotExist) || errors.Is(cause, syscall.ENOTDIR) {
		l.giveUp(ctx, it, cause)
	}
	return fmt.Errorf("%w: %w", ErrMissing, cause)
}

func (l *Loader) giveUp(ctx context.Context, it *record.Item, cause error) {
	c := l.copies
	gone := c.Drop(it.Key, record.Record{Items: []record.Item{*it}}.Has)
	if len(gone) == 0 {
		return // never held here, or replaced meanwhile
	}
	c.damaged.Add(1)
	c.warnings.Warn("a cache file is gone or damaged; its page will be fetched again", cause)
	c.Lost(ctx, gone)
}
