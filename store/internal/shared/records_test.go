package shared

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/store/internal/kv"
	"github.com/pagekiln/pagekiln/store/internal/purge"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

func TestHowThisNodesRecordAndTheSharedOneAreMadeToAgree(t *testing.T) {
	const epoch = 5
	db, err := kv.Open(filepath.Join(t.TempDir(), "index.db"), slog.New(slog.DiscardHandler))
	testkit.Must(t, err)
	defer db.Close()
	db.SaveState("log", epoch, 0, 0)
	history := purge.OpenHistory(db)
	history.Add(purge.MarkOfKey(pagetest.Key("/a"), 10, time.Now()))
	_, r, _ := Open(Options{History: history, Node: "me", Clustered: true})

	fill := func(at int64, status int, stamp, epoch uint64, holders ...string) []record.Item {
		it := record.Item{Entry: *pagetest.Entry("/a", ""), Facts: record.Facts{FilledAt: at, Stamp: stamp, Epoch: epoch}, Holders: holders}
		it.Status = status
		return []record.Item{it}
	}
	published := fill(2, 200, 10, epoch)
	for name, c := range map[string]struct {
		own, shared   []record.Item
		deleteRemoves bool
		want          string // the shared record's fills with their holders, what is deleted here, and whether all was well
	}{
		"both agree":                      {published, fill(2, 200, 10, 0, "me"), false, "2[me] [] true"},
		"Redis has lost the record":       {published, nil, false, "2[me] [] false"},
		"the same, with the old setting":  {published, nil, true, "[2] false"},
		"a fill from before a lost log":   {fill(2, 200, 10, epoch-1), nil, true, "2[me] [] false"},
		"a copy of a peer's fill":         {published, fill(2, 200, 10, 0, "peer"), false, "2[peer me] [] false"},
		"Redis has an older fill":         {published, fill(1, 200, 10, 0, "peer"), false, "2[me] [] false"},
		"a peer has a newer fill":         {published, fill(3, 200, 10, 0, "peer"), false, "3[peer] [] true"},
		"a peer has seen the page move":   {published, fill(3, 301, 10, 0, "peer"), false, "3[peer] [2] false"},
		"the copy is purged":              {fill(2, 200, 9, epoch), nil, false, "[2] false"},
		"Redis names a copy that is lost": {nil, fill(2, 200, 10, 0, "me", "peer"), false, "2[peer] [] false"},
	} {
		r.DeleteRemovesPage = c.deleteRemoves
		d, got := r.compare(record.Record{Items: c.own}, record.Record{Items: c.shared}), ""
		for _, it := range d.shared.Items {
			got += fmt.Sprintf("%d%v ", it.FilledAt, it.Holders)
		}
		if got += fmt.Sprint(d.outdated, d.agreed); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
