package store

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/store/internal/disk"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/kv"
	"github.com/pagekiln/pagekiln/store/internal/purge"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

var damages = map[string]func(path string) error{
	"deleted":   os.Remove,
	"emptied":   func(path string) error { return os.Truncate(path, 0) },
	"truncated": func(path string) error { return os.Truncate(path, 100) },
	"extended":  func(path string) error { return os.Truncate(path, 6000) },
	"corrupted": func(path string) error { return overwrite(path, 50, "?!") },
	"a folder":  func(path string) error { return errors.Join(os.Remove(path), os.Mkdir(path, 0o750)) },
}

func overwrite(path string, at int64, text string) error {
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteAt([]byte(text), at)
	return errors.Join(err, f.Close())
}

func TestADamagedFileIsNeverServed(t *testing.T) {
	t.Parallel()
	eachIndex(t, func(t *testing.T, open func(...setting) *rig) {
		r, body := open(), pagetest.Prose(1, 5000)
		for name, damage := range damages {
			testkit.Must(t, damage(r.fileOf(r.put("/"+name, body))))
			r.want("/"+name, body) // from memory

			v := r.put("/copy/"+name, body)
			r.bodyOf(v, page.Gzip)
			testkit.Must(t, damage(r.fileOf(v)+".gz"))
		}
		r.restart()
		for name := range damages {
			r.want("/"+name, noCopy)
			r.want("/"+name, miss)
			r.put("/"+name, body)
			r.want("/"+name, body)
			if got := r.bodyOf(r.find("/copy/" + name).Variants[0], page.Gzip); got != body {
				t.Errorf("an encoded copy that was %s: %.40q", name, got)
			}
		}
		if got := r.Stats().DamagedFiles; got != uint64(len(damages)) {
			t.Errorf("%d files count as damaged", got)
		}
	})
}

func TestARefillMendsADamagedFileThatNoOneHasRead(t *testing.T) {
	t.Parallel()
	r, body := newRig(t), pagetest.Prose(1, 5000)
	testkit.Must(t, damages["corrupted"](r.fileOf(r.put("/a", body))))
	r.put("/a", body)
	r.restart()
	r.want("/a", body)
}

func TestTheCacheFolderMayBeDeleted(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.put("/a", "a")
	testkit.Must(t, os.RemoveAll(r.cfg.Storage.BasePath))
	r.want("/a", "a")
	r.put("/b", "b")
	if got := r.Stats().DiskBytes; got != disk.Block {
		t.Errorf("%d bytes are counted for one file", got)
	}
	r.restart()
	r.want("/a", noCopy)
	r.want("/b", "b")
}

// delegated runs the test in a process of its own, and reports false in that
// process. A resource limit would also hit the files that `go test` keeps.
func delegated(t *testing.T) bool {
	const variable = "STORE_TEST_DELEGATED"
	if os.Getenv(variable) != "" {
		return false
	}
	t.Parallel()
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"=1")
	if out, err := child.CombinedOutput(); err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()) {
		t.Errorf("%v\n%s", err, out)
	}
	return true
}

// limit lowers a resource limit of this process until lift is called.
func limit(t *testing.T, resource int, to uint64) (lift func()) {
	var old syscall.Rlimit
	testkit.Must(t, syscall.Getrlimit(resource, &old))
	testkit.Must(t, syscall.Setrlimit(resource, &syscall.Rlimit{Cur: to, Max: old.Max}))
	lift = func() { testkit.Must(t, syscall.Setrlimit(resource, &old)) }
	t.Cleanup(lift)
	return lift
}

func TestPagesAreServedWhenTheDiskTakesNothing(t *testing.T) {
	if delegated(t) {
		return
	}
	for name, breakDisk := range map[string]func(*testing.T, *rig) (mend func()){
		"full":           func(t *testing.T, _ *rig) func() { return limit(t, syscall.RLIMIT_FSIZE, 1000) },
		"no descriptors": func(t *testing.T, _ *rig) func() { return limit(t, syscall.RLIMIT_NOFILE, 0) },
		"not writable": func(t *testing.T, r *rig) func() {
			base := r.cfg.Storage.BasePath // permissions would not stop root
			testkit.Must(t, errors.Join(os.Rename(base, base+".away"), os.WriteFile(base, nil, 0o400)))
			return func() { testkit.Must(t, errors.Join(os.Remove(base), os.Rename(base+".away", base))) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, body := newRig(t), pagetest.Prose(1, 3<<20)
			r.put("/replaced", "old")
			r.put("/before", "before")
			r.restart()
			mend := breakDisk(t, r)
			v := r.put("/replaced", body)
			plain, packed := r.read("/replaced"), r.bodyOf(v, page.Gzip)
			if name == "no descriptors" {
				r.read("/before") // must not count as lost
			}
			mend()
			if plain != body || packed != body || r.Stats().DiskErrors == 0 {
				t.Errorf("got %.40q and %.40q; %+v", plain, packed, r.Stats())
			}
			r.put("/after", "after")
			r.restart()
			r.want("/replaced", miss)
			r.want("/before", "before")
			r.want("/after", "after")
			for _, path := range r.onDisk() {
				if strings.HasSuffix(path, disk.TempSuffix) {
					t.Errorf("%s was left behind", path)
				}
			}
		})
	}
}

func TestAPurgeThatCannotBeSavedSaysSoAndIsSavedLater(t *testing.T) {
	if delegated(t) {
		return
	}
	r := newRig(t)
	r.put("/a", "a")
	testkit.Must(t, r.db.Flush())
	lift := limit(t, syscall.RLIMIT_FSIZE, 1000)
	_, err := r.Purge(t.Context(), Purge{Host: 1, Dims: []int{1}, All: true})
	lift()
	if !errors.Is(err, ErrUnrecorded) || !errors.Is(err, ErrUnsaved) {
		t.Errorf("got %v", err)
	}
	r.want("/a", miss)
	r.restart()
	r.want("/a", miss)
}

func TestAnUnwritableStateFolderDoesNotStopTheStore(t *testing.T) {
	t.Parallel()
	blocker := filepath.Join(t.TempDir(), "state")
	testkit.Must(t, os.WriteFile(blocker, nil, 0o400))
	r := newRig(t, func(c *config.Config) { c.Storage.StatePath = blocker })
	r.put("/a", "a")
	if r.want("/a", "a"); r.Stats().IndexUp {
		t.Error("the index counts as up")
	}
	testkit.Must(t, os.Remove(blocker))
	r.restart()
	r.want("/a", "a")
}

func TestAnIndexThatOpensLateUndoesNoPurge(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.put("/a", "a")
	r.editIndex(func(db *kv.DB) { // a purge that was recorded, and not yet carried out
		purge.OpenHistory(db).Add(&purge.Mark{Stamp: r.history.Position() + 1, At: time.Now(), Host: 1, Dims: []int{1}, All: true})
	})

	state := r.cfg.Storage.StatePath
	testkit.Must(t, errors.Join(os.Rename(state, state+".away"), os.WriteFile(state, nil, 0o400)))
	r.start()
	r.put("/b", "b")
	r.stopWorkers() // or a flush might make a new folder in between
	testkit.Must(t, errors.Join(os.Remove(state), os.Rename(state+".away", state), r.Sync()))
	for range 2 {
		r.want("/a", miss)
		r.want("/b", "b")
		r.restart()
	}
}

func TestACorruptIndexIsReplaced(t *testing.T) {
	t.Parallel()
	const pages = 300
	for name, damage := range map[string]func(path string) error{
		"emptied":   damages["emptied"],
		"cut short": func(path string) error { return os.Truncate(path, 5*4096) },
		"head":      func(path string) error { return overwrite(path, 0, pagetest.Noise(3*4096)) },
		"body":      func(path string) error { return overwrite(path, 2*4096, pagetest.Noise(1<<20)) },
		"one page":  func(path string) error { return overwrite(path, 12*4096+200, pagetest.Noise(3000)) },
	} {
		for _, running := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", running ", running), func(t *testing.T) {
				t.Parallel()
				r := newRig(t)
				for i := range pages {
					r.put(fmt.Sprint("/", i), fmt.Sprint(i))
				}
				if r.restart(); running {
					testkit.Must(t, r.db.Flush())
				} else {
					r.stop()
				}
				testkit.Must(t, damage(r.indexFile()))
				if !running {
					r.start()
				}
				for i := range pages {
					if got := r.read(fmt.Sprint("/", i)); got != miss && got != fmt.Sprint(i) {
						t.Fatalf("/%d is %q", i, got)
					}
				}
				r.listAll(Query{})
				r.put("/new", "new")
				r.restart()
				r.want("/new", "new")
			})
		}
	}
}

const writerVariable = "STORE_TEST_WRITE_INTO"

func inFolder(dir string) setting {
	return func(c *config.Config) { c.Storage.BasePath, c.Storage.StatePath = dir+"/cache", dir+"/state" }
}

// writeUntilKilled fills a store, and prints the number of each page that it has purged.
func writeUntilKilled(dir string) {
	cfg, _ := config.ForOrigin("http://127.0.0.1:1", "127.0.0.1:0", "ttl")
	inFolder(dir)(cfg)
	s, err := Open(Options{Config: cfg})
	if err != nil {
		panic(err)
	}
	put := func(path, body string) {
		_, _ = s.Put(context.Background(), s.Begin(), pagetest.Entry(path, body), []byte(body))
	}
	go func() {
		for i := range 100_000 {
			put(fmt.Sprint("/", i%50), pagetest.Prose(i, 30_000))
		}
	}()
	for i := range 10_000 {
		put(fmt.Sprint("/kept/", i), "kept")
		put(fmt.Sprint("/purged/", i), "purged")
		_ = s.db.Flush()
		if _, err := s.Purge(context.Background(), Purge{Host: 1, Dims: []int{1}, URLs: pagetest.URLs(fmt.Sprint("/purged/", i))}); err == nil {
			fmt.Println(i)
		}
	}
	os.Exit(1)
}

func TestKillDuringWritesLeavesNoWrongBodyAndUndoesNoPurge(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for _, purges := range []int{3, 10, 25} {
		writer := exec.Command(os.Args[0])
		writer.Env = append(os.Environ(), writerVariable+"="+dir)
		out, err := writer.StdoutPipe()
		testkit.Must(t, errors.Join(err, writer.Start()))
		lines := bufio.NewScanner(out)
		for range purges {
			if !lines.Scan() {
				t.Fatal("the writer ended by itself")
			}
		}
		testkit.Must(t, writer.Process.Kill())
		_ = writer.Wait()

		r := newRig(t, inFolder(dir))
		for i := range purges {
			r.want(fmt.Sprint("/kept/", i), "kept")
			r.want(fmt.Sprint("/purged/", i), miss)
		}
		for i := range 50 {
			for _, v := range hot.VariantsOf(r.find(fmt.Sprint("/", i))) {
				if body := r.bodyOf(v, page.Identity); body != noCopy && !record.Matches(&v.Entry, []byte(body)) {
					t.Errorf("/%d is %.40q", i, body)
				}
			}
		}
		if got := r.Stats().IndexRebuilds; got != 0 {
			t.Errorf("the index was rebuilt %d times", got)
		}
		r.stop()
	}
}
