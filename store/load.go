package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"github.com/pagekiln/pagekiln/internal/page"
)

// Load is Variant.Pin for a body that is not in memory. It reads and checks the
// file, and makes the encoded copy if this is the first call for it. The error
// is ErrMissing when this node has no sound copy.
func (s *Store) Load(ctx context.Context, v *Variant, enc page.Encoding, stripe int) (*Body, error) {
	if b := v.Pin(enc, stripe); b != nil {
		return b, nil
	}
	b, err := s.loadOnce(v, enc, stripe)
	if err != nil {
		return nil, s.missing(ctx, v, err)
	}
	return b, nil
}

// missing gives up the copy of v unless the cause may pass, as a lack of descriptors does.
func (s *Store) missing(ctx context.Context, v *Variant, cause error) error {
	if errors.Is(cause, errDamaged) || errors.Is(cause, fs.ErrNotExist) || errors.Is(cause, syscall.ENOTDIR) {
		s.lose(ctx, v, cause)
	}
	return fmt.Errorf("%w: %w", ErrMissing, cause)
}

// loadOnce lets one caller do the work, however many ask for the same body.
func (s *Store) loadOnce(v *Variant, enc page.Encoding, stripe int) (*Body, error) {
	turn := &s.slot(v.Key).loading
	turn.Lock()
	defer turn.Unlock()
	if b := v.Pin(enc, stripe); b != nil {
		return b, nil
	}
	buf := newBuffer()
	defer buf.free()
	stem := s.files.stem(&v.Entry, v.filed)

	if enc = v.coding(enc); enc != page.Identity && !v.volatile {
		if content, err := buf.readBody(stem, &v.Entry, enc); err == nil {
			return s.keep(v, enc, content, stripe)
		}
	}
	var plain []byte
	if b := v.pin(page.Identity, stripe); b != nil {
		defer b.Release(stripe)
		plain = b.Bytes
	} else if v.volatile {
		return nil, fs.ErrNotExist
	} else {
		var err error
		if plain, err = buf.readBody(stem, &v.Entry, page.Identity); err != nil {
			return nil, err
		}
	}
	if enc != page.Identity {
		if content := s.coder.encode(enc, plain); content != nil {
			s.saveCopy(v, stem, enc, content)
			return s.keep(v, enc, content, stripe)
		}
		v.plain.Or(1 << enc)
		if b := v.Pin(page.Identity, stripe); b != nil {
			return b, nil
		}
	}
	return s.keep(v, page.Identity, plain, stripe)
}

func (s *Store) keep(v *Variant, enc page.Encoding, content []byte, stripe int) (*Body, error) {
	if b := s.memory.keep(v, enc, content, stripe); b != nil {
		return b, nil
	}
	return nil, ErrNoRoom
}

// saveCopy puts an encoded copy beside the plain file. Failing to costs only
// the work of making it again.
func (s *Store) saveCopy(v *Variant, stem string, enc page.Encoding, content []byte) {
	size := int64(copyHead + len(content))
	if v.volatile || !s.hasRoom(size) {
		return
	}
	path := stem + suffixes[enc]
	temp, err := s.files.stage(path, headOfCopy(v.Sum, content), content)
	if err != nil {
		s.diskFault(err)
		return
	}
	defer s.lock(v.Key).Unlock()
	if s.local.read(v.Key).exact(&v.Entry, v.born) < 0 {
		s.files.abandon(temp) // replaced or purged meanwhile
		return
	}
	s.files.unlink(path)
	if err := s.files.commit(temp, path, size); err != nil {
		s.diskFault(err)
	}
}

// lose forgets this node's copy of v, whose body is gone or damaged.
func (s *Store) lose(ctx context.Context, v *Variant, cause error) {
	if v.volatile {
		defer s.lock(v.Key).Unlock()
		s.rebuild(v.Key, func(other *Variant) bool { return other == v })
		return
	}
	gone := s.dropLocal(v.Key, func(it *item) bool { return it.born == v.born && it.SameVariant(&v.Entry) })
	if len(gone) == 0 {
		return // never held here, or replaced meanwhile
	}
	s.counts.damaged.Add(1)
	s.warn("a cache file is gone or damaged; its page will be fetched again", cause)
	s.withdraw(ctx, gone)
}
