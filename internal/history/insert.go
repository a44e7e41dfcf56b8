package history

import (
	"errors"
	"hash/maphash"
	"strings"

	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

// knownIDs remembers what is in the file already. It is reset whenever that may no longer be so.
type knownIDs struct {
	texts    map[uint64]uint64 // ids, by a hash of the text that is quicker to make
	kinds    map[kind]uint32
	lastKind uint32 // every id up to this one is taken
}

const (
	maxKnownTexts = 1 << 18
	maxKnownKinds = 1 << 14
	rowBytes      = 100  // at most, with its share of a block
	maxNewRows    = 2048 // in one transaction, whose commit cannot pause
	rowsAtOnce    = 64   // in one INSERT
)

// OR FAIL spares SQLite a journal for each statement. The whole transaction is rolled back anyway.
const (
	insertFirstRow = "INSERT OR FAIL INTO visit_rows (id, time, url, agent, kind, took) VALUES (?, ?, ?, ?, ?, ?)"
	// SQLite numbers these on from the first, which is quicker than to check an id for each.
	insertNextRow = "INSERT OR FAIL INTO visit_rows (time, url, agent, kind, took) VALUES (?, ?, ?, ?, ?)"
)

var (
	insertNextRows = insertNextRow + strings.Repeat(", (?, ?, ?, ?, ?)", rowsAtOnce-1)
	knownSeed      = maphash.MakeSeed()
)

// insertVisits writes as many of the visits as one transaction may take, and returns that number.
func (f *file) insertVisits(visits []*pendingVisit) int {
	b := block{lastRow: f.SQL("SELECT last_row FROM progress").Number()}
	visits = visits[:min(len(visits), maxNewRows)]
	b.records = f.spareRecords[:0]
	agentOf, agents := f.spareAgents[:0], map[uint64]struct{}{}
	for i, v := range visits {
		if f.allowance <= 0 {
			break
		}
		if i%rowsAtOnce == 0 {
			f.PauseIfDue()
		}
		f.allowance -= rowBytes
		b.add(record{position{v.time, b.lastRow + 1}, f.putText(v.url), f.kindID(&v.kind), v.took}, v.network)
		agent := f.putText(v.agent)
		agentOf, agents[agent] = append(agentOf, agent), struct{}{}
	}
	b.agents, f.spareRecords, f.spareAgents = packIDs(agents), b.records, agentOf
	f.insertRows(&b, agentOf)

	lastJoined := f.SQL("SELECT last_joined FROM progress").Number()
	f.putBlock(&b)
	f.SQL("UPDATE progress SET last_row = ?").Int(b.lastRow).Run()
	if b.lastRow-lastJoined >= f.limits.blockRows {
		f.joinBlocks(lastJoined)
	}
	f.PauseIfDue() // the commit cannot pause
	return b.len()
}

func (f *file) insertRows(b *block, agentOf []uint64) {
	for i := 0; i < b.len(); {
		var insert sqlfile.Statement
		end := i + 1
		switch {
		case i == 0:
			insert = f.SQL(insertFirstRow).Int(b.firstRow())
		case i+rowsAtOnce <= b.len():
			insert, end = f.SQL(insertNextRows), i+rowsAtOnce
		default:
			insert = f.SQL(insertNextRow)
		}
		for ; i < end; i++ {
			r := b.record(i)
			insert = insert.Int(r.time, int64(r.url), int64(agentOf[i]), int64(r.kind), int64(r.took))
		}
		insert.Run()
		f.PauseIfDue()
	}
	for i, network := range b.impostors {
		f.SQL("UPDATE visit_rows SET network = ? WHERE id = ?").Text(network.String()).Int(b.record(i).row).Run()
		f.PauseIfDue()
	}
}

// putText makes sure that a text is in the file, and returns its id.
func (f *file) putText(stored []byte) uint64 {
	key := maphash.Bytes(knownSeed, stored)
	id, known := f.known.texts[key]
	if known {
		return id
	}
	if f.known.texts == nil || len(f.known.texts) >= maxKnownTexts {
		f.known.texts = map[uint64]uint64{}
	}
	id = textID(stored)
	f.known.texts[key] = id
	if f.SQL("INSERT OR IGNORE INTO texts VALUES (?, ?)").Int(int64(id)).Text(string(stored)).Run() > 0 {
		f.allowance -= textCost(len(stored))
	}
	f.PauseIfDue()
	return id
}

// textCost estimates what adding or removing a text changes: a page of the index, and pages that it may leave half empty.
func textCost(length int) int64 { return sqlfile.PageSize + 2*int64(length) }

// kindID makes sure that a kind is in the file. A new one gets the lowest free id, so that ids stay small.
func (f *file) kindID(k *kind) uint32 {
	id, known := f.known.kinds[*k]
	if known {
		return id
	}
	const values = "?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?"
	id = uint32(k.bind(f.SQL("SELECT id FROM kinds WHERE (" + kindColumns + ") = (" + values + ")")).Number())
	for id == 0 && f.Err == nil {
		f.known.lastKind++
		if f.known.lastKind >= maxKindID {
			f.Fail(errors.New("it holds too many kinds of visit: lower crawlers.history.keep"))
		}
		if k.bind(f.SQL("INSERT OR IGNORE INTO kinds VALUES (?, "+values+")").Int(int64(f.known.lastKind))).Run() > 0 {
			id = f.known.lastKind
			f.allowance -= sqlfile.PageSize
		}
	}
	if f.known.kinds == nil || len(f.known.kinds) >= maxKnownKinds {
		f.known.kinds = map[kind]uint32{}
	}
	f.known.kinds[*k] = id
	return id
}
