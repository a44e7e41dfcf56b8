package telemetry

import (
	"slices"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

// visitRing keeps one stripe's latest requests from crawlers.
type visitRing struct {
	mu    sync.Mutex
	next  int
	slots [256]visitSlot
}

// visitSlot has room of its own for text, so that filling it allocates nothing.
type visitSlot struct {
	start             time.Time
	took              time.Duration
	outcome           page.Outcome
	host, dim, status int
	crawler           string
	urlLen, agentLen  int
	url               [384]byte
	agent             [224]byte
}

// add is on the hit path, so it skips the visit if the ring is locked.
func (r *visitRing) add(e *Event, took time.Duration) {
	if !r.mu.TryLock() {
		return
	}
	s := &r.slots[r.next]
	r.next = (r.next + 1) % len(r.slots)
	s.start, s.took, s.outcome = e.Start, took, e.Outcome
	s.host, s.dim, s.crawler, s.status = e.Host, e.Dim, e.Crawler.Name, e.Status
	s.urlLen, s.agentLen = copy(s.url[:], e.URL), copy(s.agent[:], e.UserAgent)
	r.mu.Unlock()
}

// Visit is one recent request from a crawler. Long text is cut short.
type Visit struct {
	Time        time.Time `json:"time"`
	Crawler     string    `json:"crawler"`
	UserAgent   string    `json:"user_agent"`
	HostID      int       `json:"host_id"`
	DimensionID int       `json:"dimension_id"`
	URL         string    `json:"url"`
	Status      int       `json:"status"`
	Source      string    `json:"source"`
	Cache       string    `json:"cache"`
	Tier        string    `json:"tier"`
	Reason      string    `json:"reason,omitempty"`
	TookMS      float64   `json:"took_ms"`
}

// Visits returns at most limit recent visits, newest first. A url narrows them to one page.
func (r *requestCounts) Visits(url string, limit int) []Visit {
	visits := []Visit{}
	url = url[:min(len(url), len(visitSlot{}.url))]
	for i := range r.stripes {
		ring := &r.stripes[i].visits
		ring.mu.Lock()
		slots := slices.Clone(ring.slots[:])
		ring.mu.Unlock()
		for j := range slots {
			if s := &slots[j]; s.crawler != "" && (url == "" || url == string(s.url[:s.urlLen])) {
				visits = append(visits, s.visit())
			}
		}
	}
	slices.SortFunc(visits, func(a, b Visit) int { return b.Time.Compare(a.Time) })
	return visits[:min(len(visits), limit)]
}

func (s *visitSlot) visit() Visit {
	return Visit{
		Time: s.start.UTC(), Crawler: s.crawler, UserAgent: string(s.agent[:s.agentLen]),
		HostID: s.host, DimensionID: s.dim, URL: string(s.url[:s.urlLen]), Status: s.status,
		Source: s.outcome.Source.String(), Cache: s.outcome.Result.String(), Tier: s.outcome.Tier.String(),
		Reason: string(s.outcome.Reason), TookMS: float64(s.took.Microseconds()) / 1000,
	}
}
