package history

import (
	"cmp"
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/internal/work"
)

// The stripes together hold this much, and the writer as much again.
const (
	bufferedVisits = 1 << 14
	bufferedText   = 8 << 20
	maxStripes     = 16
)

// pendingVisit is a visit that is not written yet.
type pendingVisit struct {
	kind       kind
	time       int64
	took       uint32
	network    network
	url, agent []byte // in a buffer's text
}

type buffer struct {
	visits []pendingVisit
	text   []byte
}

type stripe struct {
	full    atomic.Bool
	counted atomic.Uint64 // visits for which there was no room, since the start
	mu      sync.Mutex
	buffer
	overflow   overflow
	wokeWriter bool

	taken buffer   // the writer's alone
	_     [64]byte // keeps the next stripe off this cache line
}

// buffers holds visits between Add and the writer.
type buffers struct {
	stripes            []stripe
	maxVisits, maxText int // for each stripe
	filling            work.Signal
	fullStripes        atomic.Int32
}

func newBuffers() *buffers {
	n := min(2*runtime.GOMAXPROCS(0), maxStripes)
	return &buffers{stripes: make([]stripe, n), maxVisits: bufferedVisits / n, maxText: bufferedText / n, filling: work.NewSignal()}
}

// add puts a visit in the given stripe, or else in the next that has room, or else counts it.
func (b *buffers) add(first int, e *telemetry.Event) {
	v := pendingVisit{kind: kindOf(e), time: e.Start.UnixMicro(), took: uint32(min(max(e.Took.Microseconds(), 0), math.MaxUint32))}
	if e.Verdict == crawler.Impostor {
		v.network = networkOf(e.Client)
	}
	for i := 0; i < len(b.stripes) && int(b.fullStripes.Load()) < len(b.stripes); i++ {
		s := &b.stripes[(first+i)%len(b.stripes)]
		if !s.full.Load() && b.addTo(s, &v, e) {
			return
		}
	}
	s := &b.stripes[first%len(b.stripes)]
	s.mu.Lock()
	s.overflow.add(&v)
	s.mu.Unlock()
	s.counted.Add(1)
}

// counted returns the number of visits for which there was no room.
func (b *buffers) counted() (n uint64) {
	for i := range b.stripes {
		n += b.stripes[i].counted.Load()
	}
	return n
}

func (b *buffers) addTo(s *stripe, v *pendingVisit, e *telemetry.Event) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.full.Load() {
		return false
	}
	urlAt := len(s.text)
	s.text = appendStored(s.text, e.URL, maxURL)
	agentAt := len(s.text)
	s.text = appendStored(s.text, e.UserAgent, maxAgent)
	v.url, v.agent = s.text[urlAt:agentAt], s.text[agentAt:]
	s.visits = append(s.visits, *v)
	// The writer starts early, so that there is room while it waits for the disk.
	if !s.wokeWriter && (len(s.visits) >= b.maxVisits/4 || len(s.text) >= b.maxText/4) {
		s.wokeWriter = true
		work.Wake(b.filling)
	}
	if len(s.visits) >= b.maxVisits || len(s.text) >= b.maxText {
		s.full.Store(true)
		b.fullStripes.Add(1)
	}
	return true
}

// take empties the stripes. It returns their visits, oldest first, which are good until the next call.
func (b *buffers) take() (batch []*pendingVisit, dropped droppedCounts) {
	for i := range b.stripes {
		s := &b.stripes[i]
		clear(s.taken.visits) // they may hold on to text that has since been outgrown
		s.mu.Lock()
		s.buffer, s.taken = buffer{s.taken.visits[:0], s.taken.text[:0]}, s.buffer
		counts := s.overflow
		s.overflow, s.wokeWriter = overflow{}, false
		if s.full.Swap(false) {
			b.fullStripes.Add(-1)
		}
		s.mu.Unlock()
		counts.addTo(&dropped)
		batch = slices.Grow(batch, len(s.taken.visits))
		for j := range s.taken.visits {
			batch = append(batch, &s.taken.visits[j])
		}
	}
	slices.SortStableFunc(batch, func(a, b *pendingVisit) int { return cmp.Compare(a.time, b.time) })
	return batch, dropped
}
