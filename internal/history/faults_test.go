package history

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/ncruces/go-sqlite3"

	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

// asUser opens the file as another program would, and runs a script.
func (n *testNode) asUser(script string) *sqlfile.Conn {
	n.t.Helper()
	db := sqlfile.Connect(n.path, sqlite3.OPEN_READWRITE)
	n.t.Cleanup(db.Close)
	db.Script(script)
	if db.Err != nil {
		n.t.Fatal(db.Err)
	}
	return db
}

func (n *testNode) expectWarning(about string) {
	n.t.Helper()
	if warning := n.Stats().Warning; !strings.Contains(warning, about) || about == "" && warning != "" {
		n.t.Errorf("the warning is %q, want one with %q", warning, about)
	}
}

func overwrite(t *testing.T, path string, from int) {
	content := must(os.ReadFile(path))
	copy(content[from:], bytes.Repeat([]byte("junk"), len(content)))
	same(t, "overwriting", os.WriteFile(path, content, 0o600), nil)
}

func TestADamagedFileIsSetAsideAndANewOneBegun(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(*testing.T, *testNode){
		"its header":        func(t *testing.T, n *testNode) { overwrite(t, n.path, 0) },
		"its tables":        func(t *testing.T, n *testNode) { overwrite(t, n.path, 2*sqlfile.PageSize) },
		"cut short":         func(t *testing.T, n *testNode) { same(t, "cutting", os.Truncate(n.path, 3*sqlfile.PageSize), nil) },
		"a table dropped":   func(_ *testing.T, n *testNode) { n.asUser("DROP TABLE blocks").Close() },
		"a block cut":       func(_ *testing.T, n *testNode) { n.asUser("UPDATE blocks SET records = x'0102'").Close() },
		"another program's": func(_ *testing.T, n *testNode) { n.asUser("PRAGMA user_version = 0").Close() },
	} {
		for _, when := range []string{"while closed", "while open"} {
			if when == "while open" && !strings.HasPrefix(name, "its ") {
				continue
			}
			t.Run(name+" "+when, func(t *testing.T) {
				t.Parallel()
				n := newNode(t).start()
				n.visit("/before")
				if when == "while closed" {
					n.Close()
					damage(t, n)
					n.start()
				} else {
					n.settle()
					same(t, "emptying the log", n.changeFile(func(f *file) error { f.EmptyLog(0); return f.TakeError() }), nil)
					release := n.holdWriter()
					damage(t, n)
					release()
				}
				same(t, "visits of the damaged file", n.urls(), nil)
				n.visit("/after")
				same(t, "visits", n.urls(), []string{"/after"})
				n.expectWarning("damaged")
				same(t, "log lines", strings.Count(n.log.String(), "is damaged"), 1)
				same(t, "deleting the copy", os.Remove(n.path+sqlfile.DamagedSuffix), nil)
				n.expectWarning("")
			})
		}
	}
}

func TestFilesThatAreDeletedOrEmptiedWhileOpenAreMadeAnew(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		harm func(path string) error
		want []string
	}{
		"the database":    {os.Remove, []string{"/after"}},
		"its folder":      {func(path string) error { return os.RemoveAll(filepath.Dir(path)) }, []string{"/after"}},
		"its log":         {func(path string) error { return os.Remove(path + "-wal") }, []string{"/after", "/before"}},
		"the log's index": {func(path string) error { return os.Truncate(path+"-shm", 0) }, []string{"/after", "/before"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newNode(t).start()
			n.visit("/before")
			n.settle()
			release := n.holdWriter()
			same(t, "harming", c.harm(n.path), nil)
			n.visit("/after")
			release()
			same(t, "visits", n.urls(), c.want)
		})
	}
}

func TestVisitsAreCountedWhileTheFileCannotBeWritten(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ fault, warning string }{
		"a full disk":      {"PRAGMA max_page_count = 1", "full"},
		"a read-only disk": {"PRAGMA query_only = 1", "readonly"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				n := newNode(t).start()
				n.visit("/before")
				n.settle()
				same(t, "the fault", n.changeFile(func(f *file) error { return f.Raw.Exec(c.fault) }), nil)
				n.visit(longURLs(20)...)
				visits, gaps := n.summed(Filter{})
				same(t, "visits and dropped", []int64{visits, gaps.Dropped, int64(n.Stats().Dropped)}, []int64{21, 20, 20})
				n.expectWarning(c.warning)

				same(t, "the cure", n.changeFile(func(f *file) error { return f.Raw.Exec("PRAGMA max_page_count = 1000") }), nil)
				n.visit(longURLs(1)...)
				same(t, "the text of a visit that was rolled back before", n.urls()[0][:4], "/0/x")
				n.expectWarning("")
				same(t, "counts in the file", n.count("SELECT sum(visits) FROM dropped"), 20)
			})
		})
	}
}

func TestAFolderThatCannotBeMadeIsTriedAgain(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	same(t, "a file in the folder's place", os.WriteFile(filepath.Dir(n.path), nil, 0o600), nil)
	n.start().visit("/a", "/b")
	visits, gaps := n.summed(Filter{})
	same(t, "visits and dropped", []int64{visits, gaps.Dropped}, []int64{2, 2})
	n.expectWarning("not a directory")
	same(t, "log lines", strings.Count(n.log.String(), "cannot be written"), 1)

	same(t, "removing it", os.Remove(filepath.Dir(n.path)), nil)
	n.restart()
	visits, gaps = n.summed(Filter{})
	same(t, "once written", []int64{visits, gaps.Dropped, int64(len(gaps.Missing))}, []int64{2, 2, 0})
}

func TestAFileOfALaterVersionIsLeftAsItIs(t *testing.T) {
	t.Parallel()
	n := newNode(t).start()
	n.visit("/a")
	n.Close()
	n.asUser("PRAGMA user_version = 2; DROP TABLE blocks").Close()
	before := must(os.ReadFile(n.path))
	n.start().visit("/b")
	if missing := n.list(Filter{}).Missing; len(missing) != 1 || !strings.Contains(missing[0].Why, "format 2") {
		t.Errorf("missing: %+v", missing)
	}
	n.expectWarning("format 2")
	n.Close()
	same(t, "it is unchanged", bytes.Equal(must(os.ReadFile(n.path)), before), true)
	same(t, "the loss is in the log", strings.Contains(n.log.String(), "visits=1"), true)
}

func TestVisitsWaitWhileAUserHoldsTheWriteLock(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t).start()
		n.visit("/before")
		n.settle()
		user := n.asUser("BEGIN IMMEDIATE")
		n.visit("/during")
		list := n.list(Filter{})
		if len(list.Items) != 1 || len(list.Missing) != 1 || !strings.Contains(list.Missing[0].Why, "locked") {
			t.Errorf("while locked: %+v", list)
		}
		n.expectWarning("locked")
		n.visit("/later")
		user.Script("COMMIT")
		same(t, "visits", n.urls(), []string{"/later", "/during", "/before"})
		n.expectWarning("")

		user.Script("BEGIN IMMEDIATE")
		n.visit("/lost")
		n.Close()
		same(t, "dropped by a stop that could not wait", n.Stats().Dropped, 1)
	})
}

func TestALongReadDoesNotBreakMaxSize(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t).maxSize(1 << 20).start()
		n.visit("/before")
		n.settle()
		user := n.asUser("BEGIN; SELECT count(*) FROM visits")
		n.visit(longURLs(200)...)
		if stats := n.Stats(); n.write() == nil || n.Stats().Bytes > 1<<20 || n.Stats().Written <= stats.Written {
			t.Errorf("during the read: %+v", n.Stats())
		}
		n.expectWarning("long read")
		user.Script("COMMIT")
		same(t, "writing", n.write(), nil)
		stats := n.Stats()
		same(t, "after it", stats, Stats{Enabled: true, Bytes: min(stats.Bytes, 1<<20), Written: 201})
	})
}

func TestTwoProcessesShareTheFile(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		old := newNode(t).start()
		next := newNode(t).set(copyOf(old)).start()
		for _, url := range numbered("/%d", 10) {
			for _, n := range []*testNode{old, next} {
				e := event(url)
				e.Status = 200 + len(url) + int(n.Stats().Written)
				n.Add(0, e)
				n.writer.jobs <- func() { _ = n.writer.write() } // the two write at once
			}
		}
		old.Close()
		next.visit("/last")
		same(t, "visits", len(next.urls()), 21)
		same(t, "rows with a kind and a URL", old.count("SELECT count(*) FROM visits WHERE status AND url LIKE '/%'"), 21)
	})
}
