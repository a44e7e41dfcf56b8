package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

func TestABodyLargerThanTheBudgetIsServedButNotKept(t *testing.T) {
	t.Parallel()
	r := newRig(t, memoryLimit(256<<10))
	r.put("/small", "small")
	body := pagetest.Prose(1, 2<<20)
	r.put("/large", body)
	r.want("/large", body)
	testkit.Eventually(t, "the memory to be given back", func() bool { return r.Stats().MemoryBytes < 128<<10 })
	r.want("/large", body)

	e := pagetest.Entry("/opt-in", body, pagetest.OptIn)
	if _, err := r.Put(t.Context(), r.Begin(), e, []byte(body)); !errors.Is(err, ErrNoRoom) {
		t.Errorf("an opt-in page larger than the budget: %v", err)
	}
}

func TestAnEvictedOptInPageIsAMiss(t *testing.T) {
	t.Parallel()
	r := newRig(t, memoryLimit(256<<10))
	for i := range 100 {
		r.put(fmt.Sprint("/", i), pagetest.Prose(i, 10_000), pagetest.OptIn)
	}
	r.want("/0", miss)
	r.want("/99", pagetest.Prose(99, 10_000))
	if files := r.onDisk(); len(files) > 0 {
		t.Errorf("opt-in pages went to disk: %v", files)
	}
}

func TestReadersNeverGetAnotherBodyWhileAllElseChurns(t *testing.T) {
	t.Parallel()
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
						_, _ = r.Purge(t.Context(), Purge{Host: 1, Dims: []int{1}, Prefixes: pagetest.URLs(path), Soft: n%2 == 0})
					case roll < 7:
						body := path + " " + pagetest.Prose(random.IntN(3), 100+n*2000)
						_, _ = r.Put(t.Context(), r.Begin(), pagetest.Entry(path, body), []byte(body))
					default:
						for _, v := range hot.VariantsOf(r.find(path)) {
							body := r.bodyOf(v, page.Encoding(random.IntN(2)))
							if body == noCopy {
								continue
							}
							if served++; v.URL != pagetest.Site+path || !record.Matches(&v.Entry, []byte(body)) {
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
