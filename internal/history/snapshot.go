package history

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

// writeWait is how long a question waits for the latest visits to be written.
const writeWait = 2 * time.Second

// snapshot is this node's history at one moment, as one question sees it.
type snapshot struct {
	*sqlfile.Conn
	question  *question
	from, to  int64
	url       uint64  // 0 allows all
	kinds     []*kind // by id
	chosen    []bool  // by id: whether the question allows the kind
	unwritten droppedCounts
}

// answerHere answers from this node's file. What goes wrong is in the part's problem.
func (h *History) answerHere(ctx context.Context, q *question) *part {
	p := &part{node: h.node}
	if h.writer == nil {
		return p
	}
	waiting, cancel := context.WithTimeout(ctx, writeWait)
	defer cancel()
	err := h.writer.do(waiting, h.writer.write)
	if err != nil {
		p.problem = "its latest visits are not written yet: " + err.Error()
	}
	err = h.read(ctx, q, func(s *snapshot) { s.answer(p) })
	if err != nil {
		p = &part{node: h.node, problem: "it cannot read its history: " + err.Error()}
		h.newSnapshot(q, func(*snapshot) {}).answer(p) // from the counts in memory
	}
	return p
}

// read calls use with a snapshot.
func (h *History) read(ctx context.Context, q *question, use func(*snapshot)) error {
	scans := h.scans
	if q.isQuick() {
		scans = h.recentScans
	}
	if h.running.Err() != nil {
		return errClosed
	}
	err := scans.take(ctx)
	if err != nil {
		return err
	}
	defer scans.release()

	found, err := h.writer.keeper.Read(ctx, func(db *sqlfile.Conn) {
		s := h.newSnapshot(q, func(s *snapshot) {
			db.Script("BEGIN")
			if db.HasTables(format) {
				s.Conn = db
			}
		})
		s.readKinds()
		use(s)
	})
	if sqlfile.IsDamage(err) {
		damage := err
		_ = h.writer.do(ctx, func() error { return h.writer.keeper.ReplaceDamaged(found, damage) })
	}
	return err
}

// newSnapshot copies the counts that are still in memory. Before any of them can move to the file, it calls begin.
func (h *History) newSnapshot(q *question, begin func(*snapshot)) *snapshot {
	s := &snapshot{Conn: &sqlfile.Conn{}, question: q}
	s.from, s.to = q.period(h.options.Config().Crawlers.History.Keep)
	if q.URL != "" {
		s.url = urlID(q.URL)
	}
	h.writer.droppedMu.Lock()
	defer h.writer.droppedMu.Unlock()
	s.unwritten = maps.Clone(h.writer.dropped)
	begin(s)
	return s
}

// period returns the first microsecond that is asked about and still kept, and the first after it that is not.
func (f *Filter) period(keep time.Duration) (from, to int64) {
	from, to = time.Now().Add(-keep).UnixMicro(), math.MaxInt64
	if !f.From.IsZero() {
		from = max(from, f.From.UnixMicro())
	}
	if !f.To.IsZero() {
		to = f.To.UnixMicro()
	}
	return from, to
}

func timeOf(microseconds int64) time.Time { return time.UnixMicro(microseconds).UTC() }

func (s *snapshot) readKinds() {
	for row := range s.SQL("SELECT " + kindColumns + ", id FROM kinds ORDER BY id DESC").Rows {
		k, id := readKind(row), row.ColumnInt64(12)
		if s.kinds == nil && id > 0 && id < maxKindID {
			s.kinds, s.chosen = make([]*kind, id+1), make([]bool, id+1)
		}
		if id <= 0 || id >= int64(len(s.kinds)) {
			s.Fail(fmt.Errorf("%w: it has a kind with the id %d", sqlfile.ErrDamaged, id))
			return
		}
		s.kinds[id], s.chosen[id] = &k, s.question.allows(&k)
	}
}

// blocks yields those that may hold visits of the period, with their newest time. That falls from each to the next.
func (s *snapshot) blocks(yield func(*block, int64) bool) {
	if !slices.Contains(s.chosen, true) {
		return
	}
	query := s.SQL("SELECT " + blockColumns + ", newest FROM blocks INDEXED BY blocks_by_time WHERE newest >= ? AND oldest < ? ORDER BY newest DESC")
	for row := range query.Int(s.from, s.to).Rows {
		b := readBlock(s.Conn, row)
		if !yield(&b, row.ColumnInt64(4)) {
			return
		}
	}
}

func (s *snapshot) chooses(r *record) bool {
	return (s.url == 0 || r.url == s.url) && r.time >= s.from && r.time < s.to && int(r.kind) < len(s.chosen) && s.chosen[r.kind]
}

// choose returns the records of b that the question chooses, in place of those in reused.
func (s *snapshot) choose(b *block, reused []record) []record {
	chosen, n, row := slices.Grow(reused[:0], b.len())[:b.len()], 0, b.firstRow()
	for rest := b.records; len(rest) >= recordSize; rest, row = rest[recordSize:], row+1 {
		r := &chosen[n]
		r.unpack(rest, row)
		if s.chooses(r) {
			n++
		}
	}
	return chosen[:n]
}

// records yields the chosen records, a block at a time. A slice is good until the next.
func (s *snapshot) records(yield func([]record) bool) {
	var chosen []record
	for b := range s.blocks {
		chosen = s.choose(b, chosen)
		if !yield(chosen) {
			return
		}
	}
}

// readTexts adds to texts those of ids that the file has.
func (s *snapshot) readTexts(ids []uint64, texts map[uint64]string) {
	for _, id := range ids {
		for row := range s.SQL("SELECT text FROM texts WHERE id = ?").Int(int64(id)).Rows {
			texts[id] = row.ColumnText(0)
		}
	}
}
