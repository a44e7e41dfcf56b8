package purge

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// node has a history and no pages. It reads the log only when it is told to.
type node struct {
	*History
	log *Log
	t   *testing.T
}

func (n *node) Enforce(m *Mark) bool { return n.Add(m) }
func (n *node) TrustChanged()        {}
func (n *node) DoubtEnded()          {}

func newNode(t *testing.T, redis *redistest.Server) *node {
	conn := redisconn.Open(config.Redis{Addr: redis.Addr, ClientCacheSize: 1 << 20}, nil)
	t.Cleanup(conn.Close)
	n := &node{History: OpenHistory(openDB(t)), t: t}
	n.log = OpenLog(conn, n.History, n)
	n.sync()
	return n
}

func (n *node) sync() {
	ctx := redisconn.Patient(n.t.Context())
	testkit.Eventually(n.t, "Redis to answer", func() bool { return n.log.CatchUp(ctx) == nil && n.log.WriteBack(ctx) == nil })
}

// append writes a notice without reading the log.
func (n *node) append(notice []byte) (stamp uint64) {
	stamp, err := n.log.stream.append(redisconn.Patient(n.t.Context()), notice, 0, false)
	testkit.Must(n.t, err)
	return stamp
}

func TestAPurgeThatRedisLosesBeforeAnyoneHasReadItIsWrittenBack(t *testing.T) {
	for _, overwritten := range []bool{false, true} {
		t.Run(fmt.Sprint("its place taken: ", overwritten), func(t *testing.T) {
			t.Parallel()
			redis := redistest.Start(t)
			a, b := newNode(t, redis), newNode(t, redis)
			fill := itemOf("/a", b.Position())
			redis.Command("SAVE")
			m := markOf("/a")
			m.Stamp = a.append(m.Encode())
			a.log.expect(m) // as when the read that follows a purge fails
			redis.Restart()
			b.sync()
			if overwritten {
				b.append(markOf("/other").Encode())
			}
			a.sync()
			b.sync()
			if !b.Purged(fill) {
				t.Error("the purge did not reach the other node")
			}
		})
	}
}

func TestANoticeThatCannotBeReadCoversEveryEarlierCopy(t *testing.T) {
	n := newNode(t, redistest.Start(t))
	copied := func() *record.Item {
		it := itemOf("/a", n.Position())
		it.CopiedAt = int64(n.Tick())
		return it
	}
	before, newer := copied(), record.NewValue()
	newer.Data[0]++
	n.append(record.Seal(newer))
	n.sync()
	if !n.Purged(before) || n.Purged(copied()) {
		t.Errorf("an earlier copy is purged: %v; a later one: %v", n.Purged(before), n.Purged(copied()))
	}
}

func TestANewNodeHoldsALongLogInLittleMemory(t *testing.T) {
	redis := redistest.Start(t)
	writer := newNode(t, redis)
	for i := range 20 {
		writer.append(NewMark(1, []int{0, 1, 2}, pagetest.URLs(pagetest.Numbered(fmt.Sprint("/", i, "/"), 10_000)...), nil, nil).Encode())
	}
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heap()
	n := newNode(t, redis)
	if grown := heap() - before; grown > 20<<20 || len(n.Marks()) != 20 {
		t.Errorf("%d purges in %d MiB", len(n.Marks()), grown>>20)
	}
	if !n.Purged(itemOf("/7/77", 0)) {
		t.Error("a URL of the log is not purged")
	}
}
