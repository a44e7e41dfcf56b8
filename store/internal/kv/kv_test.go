package kv

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
)

func open(t *testing.T, path string) *DB {
	db, err := Open(path, slog.New(slog.DiscardHandler))
	testkit.Must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// list reads a prefix two pairs at a time.
func list(db *DB, prefix string) (all []string) {
	for after, more := []byte(nil), true; more; more = after != nil {
		var pairs []Pair
		pairs, after = db.Page([]byte(prefix), after, 2)
		for _, p := range pairs {
			all = append(all, string(p.Key)+"="+string(p.Value))
		}
	}
	return all
}

func TestWritesShowAtOnceAndOutlastAClose(t *testing.T) {
	path := filepath.Join(t.TempDir(), "index.db")
	db := open(t, path)
	for _, key := range []string{"a1", "p1", "p3", "p5", "z1"} {
		db.Set([]byte(key), []byte("old"))
	}
	testkit.Must(t, db.Flush())
	db.Set([]byte("p2"), []byte("new"))
	db.Set([]byte("p3"), nil)
	db.Set([]byte("p5"), []byte("new"))
	db.SaveState("numbers", 7, 9)
	for _, when := range []string{"before the flush", "after a restart"} {
		if got, want := list(db, "p"), []string{"p1=old", "p2=new", "p5=new"}; !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", when, got, want)
		}
		db.Get([]byte("p3"), func([]byte) { t.Errorf("%s: a deleted key has a value", when) })
		var first, second uint64
		if !db.LoadState("numbers", &first, &second) || first != 7 || second != 9 || db.LoadState("absent", &first) {
			t.Errorf("%s: the state is %d, %d", when, first, second)
		}
		testkit.Must(t, db.Close())
		db = open(t, path)
	}
}

func TestAFileThatIsNoDatabaseIsSetAside(t *testing.T) {
	path := filepath.Join(t.TempDir(), "index.db")
	testkit.Must(t, os.WriteFile(path, []byte(pagetest.Noise(32<<10)), 0o600))
	db := open(t, path)
	db.Set([]byte("p"), []byte("v"))
	testkit.Must(t, db.Flush())
	if kept, err := os.ReadFile(path + ".corrupt"); string(kept) != pagetest.Noise(32<<10) || db.Rebuilds() != 1 || db.Failing() {
		t.Errorf("%d rebuilds, failing: %v; the old file: %v", db.Rebuilds(), db.Failing(), err)
	}
}

func TestADatabaseThatCannotBeWrittenTakesABoundedBacklog(t *testing.T) {
	blocker := filepath.Join(t.TempDir(), "state")
	testkit.Must(t, os.WriteFile(blocker, nil, 0o400))
	db, admitted := open(t, filepath.Join(blocker, "index.db")), 0
	for ; admitted < 2*maxBacklog && db.Admit(); admitted++ {
		db.Set(fmt.Append(nil, admitted), []byte("v"))
	}
	if admitted != maxBacklog || db.Flush() == nil {
		t.Fatalf("%d writes were admitted", admitted)
	}
	testkit.Must(t, os.Remove(blocker))
	testkit.Must(t, db.Flush())
	if !db.Admit() || len(list(db, "4999")) != 11 {
		t.Errorf("after the flush: %v", list(db, "4999"))
	}
}
