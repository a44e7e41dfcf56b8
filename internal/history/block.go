package history

import (
	"encoding/binary"
	"math"

	"github.com/ncruces/go-sqlite3"

	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

// block is a run of consecutive rows, packed so that a question reads ten million in a
// fraction of a second. It is the only index of the rows. Its numbers are little-endian.
type block struct {
	lastRow  int64
	records  []byte // a record for each row
	agents   []byte // the id of each User-Agent, which keeps its text from being removed
	networks []byte // the row and the network of each impostor
}

const blockColumns = "last_row, agents, networks, records"

// record is what questions need to know of a row.
type record struct {
	position
	url        uint64
	kind, took uint32
}

// The bytes of an entry in each of a block's lists.
const (
	recordSize  = 24
	idSize      = 8
	networkSize = 16
)

var little = binary.LittleEndian

// readBlock reads blockColumns. The bytes are good until the next row.
func readBlock(db *sqlfile.Conn, row *sqlite3.Stmt) block {
	b := block{lastRow: row.ColumnInt64(0), agents: row.ColumnRawBlob(1), networks: row.ColumnRawBlob(2), records: row.ColumnRawBlob(3)}
	if len(b.records) == 0 || len(b.records)%recordSize != 0 || len(b.agents)%idSize != 0 || len(b.networks)%networkSize != 0 {
		db.Fail(sqlfile.ErrDamaged)
		return block{}
	}
	return b
}

func (b *block) len() int { return len(b.records) / recordSize }

func (b *block) firstRow() int64 { return b.lastRow - int64(b.len()) + 1 }

func (b *block) record(i int) (r record) {
	r.unpack(b.records[i*recordSize:], b.firstRow()+int64(i))
	return r
}

func (r *record) unpack(packed []byte, row int64) {
	r.url, r.time, r.row = little.Uint64(packed), int64(little.Uint64(packed[8:])), row
	r.kind, r.took = little.Uint32(packed[16:]), little.Uint32(packed[20:])
}

// add appends the next row.
func (b *block) add(r record, impostor network) {
	b.lastRow = r.row
	b.records = little.AppendUint64(little.AppendUint64(b.records, r.url), uint64(r.time))
	b.records = little.AppendUint32(little.AppendUint32(b.records, r.kind), r.took)
	if impostor != 0 {
		b.networks = little.AppendUint64(little.AppendUint64(b.networks, uint64(r.row)), uint64(impostor))
	}
}

// impostors yields the index of each record that has a network.
func (b *block) impostors(yield func(int, network) bool) {
	for rest := b.networks; len(rest) > 0; rest = rest[networkSize:] {
		i := int64(little.Uint64(rest)) - b.firstRow()
		if i >= 0 && i < int64(b.len()) && !yield(int(i), network(little.Uint64(rest[8:]))) {
			return
		}
	}
}

// idList is text ids, packed.
type idList []byte

func (l idList) all(yield func(uint64) bool) {
	for len(l) >= idSize && yield(little.Uint64(l)) {
		l = l[idSize:]
	}
}

func packIDs(ids map[uint64]struct{}) (packed []byte) {
	for id := range ids {
		packed = little.AppendUint64(packed, id)
	}
	return packed
}

// putBlock writes b, in place of any block with the same last row.
func (f *file) putBlock(b *block) {
	oldest, newest := int64(math.MaxInt64), int64(math.MinInt64)
	for i := range b.len() {
		at := b.record(i).time
		oldest, newest = min(oldest, at), max(newest, at)
	}
	f.SQL("INSERT OR REPLACE INTO blocks VALUES (?, ?, ?, ?, ?, ?)").Int(b.lastRow, oldest, newest).Blob(b.agents, b.networks, b.records).Run()
}

// joinBlocks makes one block of those after a row, up to the first gap that expiry has left.
// Each transaction writes a block of its own, and on a quiet site these are tiny.
func (f *file) joinBlocks(after int64) {
	var joined block
	agents, count := map[uint64]struct{}{}, 0
	for row := range f.SQL("SELECT " + blockColumns + " FROM blocks WHERE last_row > ? ORDER BY last_row").Int(after).Rows {
		b := readBlock(f.Conn, row)
		if count > 0 && b.firstRow() != joined.lastRow+1 {
			break
		}
		count++
		joined.lastRow = b.lastRow
		joined.records, joined.networks = append(joined.records, b.records...), append(joined.networks, b.networks...)
		for id := range idList(b.agents).all {
			agents[id] = struct{}{}
		}
	}
	if count > 1 {
		joined.agents = packIDs(agents)
		f.SQL("DELETE FROM blocks WHERE last_row > ? AND last_row < ?").Int(after, joined.lastRow).Run()
		f.putBlock(&joined)
	}
	f.SQL("UPDATE progress SET last_joined = ?").Int(joined.lastRow).Run()
}
