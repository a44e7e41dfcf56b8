package hot

import (
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// Page is everything stored for one URL in one dimension.
type Page struct {
	key  page.Key
	next atomic.Pointer[Page] // in its chain of the table
	// checked is the value of Tier.version at which the page was last held
	// against the purges. A hit gets the page only while the two are equal.
	checked atomic.Uint64
	url     string

	// Variants is never empty and never changes. The newest comes first.
	Variants []*Variant

	one [1]*Variant // backs Variants in the usual case, to spare a cache miss
	// confirmed is the value of Tier.redisVersion at which Redis last agreed.
	confirmed atomic.Uint64
}

func newPage(variants []*Variant) *Page {
	p := &Page{key: variants[0].Key, url: variants[0].URL, Variants: variants}
	if len(variants) == 1 {
		p.one[0] = variants[0]
		p.Variants = p.one[:]
	}
	return p
}

// VariantsOf is Variants of a page that may be nil.
func VariantsOf(p *Page) []*Variant {
	if p == nil {
		return nil
	}
	return p.Variants
}

// weight estimates the heap that the page and its variants take.
func (p *Page) weight() int64 {
	const stringHead, rounding = 16, 8
	n := int(unsafe.Sizeof(*p)) + len(p.url) + 2*rounding
	for _, v := range p.Variants {
		n += int(unsafe.Sizeof(*v)) + len(v.ETag) + len(v.Report.Ended) + 4*rounding
		for _, h := range [...]page.Header{v.Header, v.Vary} {
			for _, f := range h {
				n += 2*stringHead + len(f.Name) + len(f.Value) + rounding
			}
		}
		for _, list := range [...][]string{v.Tags, v.Report.Console, v.Report.Failed, v.Report.SecondOpinion, v.Holders()} {
			for _, s := range list {
				n += stringHead + len(s) + rounding
			}
		}
	}
	return int64(n)
}

// Variant is one stored response.
type Variant struct {
	bodies [page.Encodings]atomic.Pointer[Body]
	// plain has a bit for each coding that does not pay.
	plain atomic.Uint32

	page.Entry
	// Checked is the caller's own, for throttling revalidation. It starts at 0.
	Checked atomic.Int64

	facts   record.Facts
	holders atomic.Pointer[[]string]
}

// NewVariant returns a variant that has no body yet, and is in no page.
func NewVariant(it *record.Item) *Variant {
	v := &Variant{Entry: it.Entry, facts: it.Facts}
	if !v.Compress || v.Size == 0 {
		v.plain.Store(^uint32(0))
	}
	v.setHolders(it.Holders)
	return v
}

// ItemOf returns a copy of what an index would hold of v, without the holders.
func ItemOf(v *Variant) *record.Item { return &record.Item{Entry: v.Entry, Facts: v.facts} }

// Ref returns the name by which other nodes know v.
func (v *Variant) Ref() record.Ref { return record.Ref{Key: v.Key, Born: v.facts.FilledAt} }

// Holders names the nodes that had a copy when Redis was last asked. The
// caller must not change the list.
func (v *Variant) Holders() []string {
	if h := v.holders.Load(); h != nil {
		return *h
	}
	return nil
}

func (v *Variant) setHolders(holders []string) {
	if !slices.Equal(v.Holders(), holders) {
		v.holders.Store(&holders)
	}
}

// SkipCoding notes that a coding does not make the body of v smaller by enough.
func SkipCoding(v *Variant, enc page.Encoding) { v.plain.Or(1 << enc) }

// CodingOf returns enc, or Identity if enc is known not to pay.
func CodingOf(v *Variant, enc page.Encoding) page.Encoding {
	if v.plain.Load()&(1<<enc) != 0 {
		return page.Identity
	}
	return enc
}

// Pin returns the body in the given coding, or plain where that coding does not
// pay, and keeps it valid until Release. It returns nil if the body is not in
// memory: Store.Load then gets it. Callers that run in parallel should pass
// different stripes; every int will do.
func (v *Variant) Pin(enc page.Encoding, stripe int) *Body {
	b := v.pin(CodingOf(v, enc), stripe)
	if b != nil && !b.used.Load() {
		b.used.Store(true)
	}
	return b
}

// PinPlain pins the plain body for the store's own use, which counts as no hit.
func PinPlain(v *Variant, stripe int) *Body { return v.pin(page.Identity, stripe) }

// pin is Pin without counting as a hit.
func (v *Variant) pin(enc page.Encoding, stripe int) *Body {
	slot := &v.bodies[enc]
	for b := slot.Load(); b != nil; {
		if b.segment.pin(stripe) {
			return b
		}
		// A body that stays is moved before its segment is retired.
		moved := slot.Load()
		if moved == b {
			break
		}
		b = moved
	}
	return nil
}

// Body is a response in one coding, ready to send. Head, Bytes and FD are
// read-only, and valid until Release.
type Body struct {
	Head  []byte // from page.Entry.AppendHead
	Bytes []byte
	// segment is the memory behind Head and Bytes.
	segment *segment
	used    atomic.Bool // hit since it was placed

	Encoding page.Encoding
	// FD, unless -1, holds Bytes at Offset, for sendfile. Others share it: do
	// not close it or move its position.
	FD     int
	Offset int64

	owner atomic.Pointer[Variant]
}

// Release ends one Pin or Load, and takes the same stripe.
func (b *Body) Release(stripe int) { b.segment.unpin(stripe) }
