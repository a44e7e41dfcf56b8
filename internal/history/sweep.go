package history

import (
	"math/rand/v2"
	"time"

	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

// sweep removes the texts and kinds that nothing refers to. It first notes those in use, and
// then goes through the texts. Counting references instead would cost a write for each visit.
type sweep struct {
	texts idFilter
	kinds []bool // by id
	// How far it has got in blocks, sitemap_pages and texts.
	lastRow, lastSitemapPages, lastText int64
}

// What one step of a sweep reads at most.
const (
	idsNotedAtOnce     = 1 << 18
	textsCheckedAtOnce = 1 << 14
)

func (f *file) beginSweep() {
	texts := f.SQL("SELECT (SELECT max(rowid) FROM texts) - (SELECT min(rowid) FROM texts)").Number()
	f.tidying.sweep = &sweep{texts: newIDFilter(texts)}
	f.tidying.needsSweep, f.tidying.sweptAt = false, time.Now()
}

// sweepSome removes only after it has noted all that was written, in the same transaction. So it is
// safe from whatever this process or another writes between two steps.
func (f *file) sweepSome() {
	s := f.tidying.sweep
	if !f.noteUsed(s) || !f.removeUnusedTexts(s) || !f.removeUnusedKinds(s) {
		return
	}
	f.tidying.sweep = nil
}

func (f *file) noteUsed(s *sweep) (finished bool) {
	noted := 0
	for row := range f.SQL("SELECT " + blockColumns + " FROM blocks WHERE last_row > ? ORDER BY last_row").Int(s.lastRow).Rows {
		if noted >= idsNotedAtOnce {
			return false
		}
		b := readBlock(f.Conn, row)
		for i := range b.len() {
			r := b.record(i)
			s.texts.add(r.url)
			s.noteKind(r.kind)
		}
		for id := range idList(b.agents).all {
			s.texts.add(id)
		}
		s.lastRow, noted = b.lastRow, noted+b.len()
	}
	for row := range f.SQL("SELECT id, urls FROM sitemap_pages WHERE id > ? ORDER BY id").Int(s.lastSitemapPages).Rows {
		if noted >= idsNotedAtOnce {
			return false
		}
		for id := range idList(row.ColumnRawBlob(1)).all {
			s.texts.add(id)
			noted++
		}
		s.lastSitemapPages = row.ColumnInt64(0)
	}
	return true
}

func (s *sweep) noteKind(id uint32) {
	for int(id) >= len(s.kinds) && id < maxKindID {
		s.kinds = append(s.kinds, false)
	}
	if id < maxKindID {
		s.kinds[id] = true
	}
}

func (f *file) removeUnusedTexts(s *sweep) (finished bool) {
	var unused []int64
	checked := 0
	for row := range f.SQL("SELECT rowid, id, octet_length(text) FROM texts WHERE rowid > ? ORDER BY rowid").Int(s.lastText).Rows {
		id := uint64(row.ColumnInt64(1))
		if !s.texts.mayHave(id) {
			unused = append(unused, row.ColumnInt64(0))
			f.allowance -= textCost(row.ColumnInt(2))
		}
		s.lastText = row.ColumnInt64(0)
		checked++
		if checked == textsCheckedAtOnce || f.allowance <= 0 {
			break
		}
	}
	for _, rowid := range unused {
		f.SQL("DELETE FROM texts WHERE rowid = ?").Int(rowid).Run()
		f.known.texts = nil
	}
	return checked < textsCheckedAtOnce && f.allowance > 0
}

func (f *file) removeUnusedKinds(s *sweep) (finished bool) {
	var unused []int64
	for row := range f.SQL("SELECT id FROM kinds WHERE id NOT IN (SELECT kind FROM dropped)").Rows {
		id := row.ColumnInt64(0)
		if f.allowance > 0 && (uint64(id) >= uint64(len(s.kinds)) || !s.kinds[id]) {
			unused = append(unused, id)
			f.allowance -= 2 * sqlfile.PageSize
		}
	}
	for _, id := range unused {
		f.SQL("DELETE FROM kinds WHERE id = ?").Int(id).Run()
		f.known.kinds, f.known.lastKind = nil, 0
	}
	return f.allowance > 0
}

// idFilter is a Bloom filter of at most 16 MiB. The few unused texts that it takes for used go
// at a later sweep, which has another seed.
type idFilter struct {
	words []uint64
	seed  uint64
}

func newIDFilter(ids int64) idFilter {
	return idFilter{make([]uint64, min(max(ids, 1<<12), 1<<21)), rand.Uint64() | 1}
}

// place returns a word and four bits in it.
func (f idFilter) place(id uint64) (word *uint64, bits uint64) {
	hash := id * f.seed
	return &f.words[(hash>>32)*uint64(len(f.words))>>32], 1<<(hash>>8&63) | 1<<(hash>>14&63) | 1<<(hash>>20&63) | 1<<(hash>>26&63)
}

func (f idFilter) add(id uint64) {
	word, bits := f.place(id)
	*word |= bits
}

func (f idFilter) mayHave(id uint64) bool {
	word, bits := f.place(id)
	return *word&bits == bits
}
