package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
)

func TestOnlyLargeBodiesCarryADescriptor(t *testing.T) {
	r := newRig(t)
	for _, size := range []int{32<<10 - 1, 32 << 10, 3 << 20} {
		body := prose(size, size)
		b, err := r.Load(t.Context(), r.put(fmt.Sprint("/", size), body), page.Identity, 0)
		if err != nil {
			t.Fatal(err)
		}
		if want := size >= 32<<10 && runtime.GOOS == "linux"; (b.FD >= 0) != want {
			t.Errorf("%d bytes: descriptor %d", size, b.FD)
		} else if want {
			got := make([]byte, size)
			if _, err := unix.Pread(b.FD, got, b.Offset); err != nil || string(got) != body {
				t.Errorf("%d bytes: the descriptor holds %.40q, %v", size, got, err)
			}
		}
		b.Release(0)
	}
}

func TestBodiesThatShareHugePagesStayWholeAndAreChargedForThem(t *testing.T) {
	r := newRig(t, memoryLimit(256<<20))
	for range 2 { // the second round reads what the first has laid out
		for i := range 7 {
			if path := fmt.Sprint("/", i); r.find(path) == nil {
				r.put(path, prose(i, 700_000))
			}
			r.want(fmt.Sprint("/", i), prose(i, 700_000))
		}
	}
	if seg := r.memory.large; seg.fd >= 0 && (seg.cost < 3*hugePage || seg.cost >= 4*hugePage) {
		t.Errorf("%d bytes in use are charged as %d", seg.filled, seg.cost)
	}
}

func TestMemoryAndDescriptorsStayInBoundsAndHitPagesStay(t *testing.T) {
	const limit = 1 << 20
	r := newRig(t, memoryLimit(limit), func(c *config.Config) { c.Storage.MaxOpenFiles = 3 })
	favourite := r.put("/favourite", prose(0, 5000))
	r.want("/favourite", prose(0, 5000))
	for i := range 400 {
		r.put(fmt.Sprint("/", i), prose(i, 20_000))
		r.want(fmt.Sprint("/", i), prose(i, 20_000))
		b := favourite.Pin(page.Identity, 0)
		if b == nil || r.Hot(favourite.Key, []byte(favourite.URL)) == nil {
			t.Fatalf("the page that is always hit was evicted in round %d", i)
		}
		b.Release(0)
		// A segment may still be draining, and a page outlives its body by at most one round.
		if s := r.Stats(); s.MemoryBytes > limit+128<<10 || s.OpenFiles > 3 || s.HotPages > 2*limit/20_000 {
			t.Fatalf("round %d: %+v", i, s)
		}
	}
	r.want("/0", prose(0, 20_000))
}

func TestPagesWithoutBodiesCountToo(t *testing.T) {
	r := newRig(t, memoryLimit(256<<10))
	for i := range 1000 {
		r.put(fmt.Sprint("/", i), "")
	}
	if s := r.Stats(); s.HotPages > 400 || s.HotPages == 0 {
		t.Errorf("%+v", s)
	}
}

func TestAPinnedBodyOutlivesEvictionPurgeAndClose(t *testing.T) {
	r := newRig(t, memoryLimit(256<<10))
	body := prose(0, 9000)
	b, err := r.Load(t.Context(), r.put("/a", body), page.Identity, 5)
	if err != nil {
		t.Fatal(err)
	}
	r.purge(Purge{All: true})
	for i := range 60 {
		r.bodyOf(r.put(fmt.Sprint("/", i), prose(i, 20_000)), page.Identity)
	}
	r.stop()
	if string(b.Bytes) != body || r.Stats().Mappings != 1 {
		t.Errorf("the body is %.40q, in one of %d mappings", b.Bytes, r.Stats().Mappings)
	}
	b.Release(5)
	if r.memory.tidy(); r.Stats().Mappings != 0 || r.Stats().OpenFiles != 0 || r.Stats().MemoryBytes != 0 {
		t.Errorf("%+v", r.Stats())
	}
}

func TestABodyLargerThanTheBudgetIsServedButNotKept(t *testing.T) {
	r := newRig(t, memoryLimit(256<<10))
	r.put("/small", "small")
	body := prose(1, 2<<20)
	r.put("/large", body)
	r.want("/large", body)
	eventually(t, "the memory to be given back", func() bool { return r.Stats().MemoryBytes < 128<<10 })
	r.want("/large", body)

	e := entryOf("/opt-in", body, optIn)
	if _, err := r.Put(t.Context(), r.Begin(), e, []byte(body)); !errors.Is(err, ErrNoRoom) {
		t.Errorf("an opt-in page larger than the budget: %v", err)
	}
}

func TestAnEvictedOptInPageIsAMiss(t *testing.T) {
	r := newRig(t, memoryLimit(256<<10))
	for i := range 100 {
		r.put(fmt.Sprint("/", i), prose(i, 10_000), optIn)
	}
	r.want("/0", miss)
	r.want("/99", prose(99, 10_000))
	if files := r.onDisk(); len(files) > 0 {
		t.Errorf("opt-in pages went to disk: %v", files)
	}
}

func TestReadersNeverGetAnotherBodyWhileAllElseChurns(t *testing.T) {
	eachIndex(t, func(t *testing.T, open func(...setting) *rig) {
		r := open(memoryLimit(512<<10), func(c *config.Config) { c.Storage.MaxSize = 1 << 20 })
		var workers sync.WaitGroup
		for worker := range 6 {
			workers.Go(func() {
				random := rand.New(rand.NewPCG(uint64(worker), 0))
				served := 0
				for range 300 {
					n := random.IntN(24)
					path := fmt.Sprint("/", n)
					switch roll := random.IntN(20); {
					case roll == 0:
						_, _ = r.Purge(t.Context(), Purge{Host: 1, Dims: []int{1}, Prefixes: urls(path), Soft: n%2 == 0})
					case roll < 7:
						body := path + " " + prose(random.IntN(3), 100+n*2000)
						_, _ = r.Put(t.Context(), r.Begin(), entryOf(path, body), []byte(body))
					default:
						for _, v := range r.find(path).variants() {
							body := r.bodyOf(v, page.Encoding(random.IntN(2)))
							if body == noCopy {
								continue
							}
							if served++; v.URL != site+path || !matches(&v.Entry, []byte(body)) {
								t.Errorf("%s got %.40q", path, body)
							}
						}
					}
				}
				if served == 0 {
					t.Error("nothing was served")
				}
			})
		}
		workers.Wait()
	})
}
