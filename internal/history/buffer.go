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
	bufferedVisits = 1 << 15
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
	full atomic.Bool
	mu   sync.Mutex
	buffer
	dropped    droppedCounts
	wokeWriter bool

	taken buffer   // the writer's alone
	_     [64]byte // keeps the next stripe off this cache line
}

// buffers holds visits between Add and the writer.
type buffers struct {
	stripes            []stripe
	maxVisits, maxText int // for each stripe
	filling            work.Signal
	dropped            atomic.Uint64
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
	for i := range b.stripes {
		s := &b.stripes[(first+i)%len(b.stripes)]
		if !s.full.Load() && b.addTo(s, &v, e) {
			return
		}
	}
	s := &b.stripes[first%len(b.stripes)]
	s.mu.Lock()
	s.dropped.addVisit(&v)
	s.mu.Unlock()
	b.dropped.Add(1)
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
	if !s.wokeWriter && (len(s.visits) >= b.maxVisits/8 || len(s.text) >= b.maxText/8) {
		s.wokeWriter = true
		work.Wake(b.filling)
	}
	if len(s.visits) >= b.maxVisits || len(s.text) >= b.maxText {
		s.full.Store(true)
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
		counts := s.dropped
		s.dropped, s.wokeWriter = nil, false
		s.full.Store(false)
		s.mu.Unlock()
		for key, count := range counts {
			dropped.add(key, count)
		}
		batch = slices.Grow(batch, len(s.taken.visits))
		for j := range s.taken.visits {
			batch = append(batch, &s.taken.visits[j])
		}
	}
	slices.SortStableFunc(batch, func(a, b *pendingVisit) int { return cmp.Compare(a.time, b.time) })
	return batch, dropped
}
