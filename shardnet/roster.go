package shardnet

import (
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// sighting is what Redis knows of one node.
type sighting struct {
	Member
	age  time.Duration // of its last heartbeat
	left bool          // it stopped cleanly
}

func (s sighting) alive() bool { return !s.left && s.age < deadAfter }

// roster is this node's idea of the others. While Redis cannot be asked, it
// stays as it was.
type roster struct {
	log  *slog.Logger
	live atomic.Pointer[[]*peer] // by ID

	mu sync.Mutex
	// contact is since when Redis has been answering, and remembering this
	// node, without a break; zero if it is not.
	contact time.Time
	absent  map[string]*absence // only nodes that Redis still lists
}

type absence struct {
	since    time.Time
	reported bool
}

func (r *roster) peers() []*peer {
	if live := r.live.Load(); live != nil {
		return *live
	}
	return nil
}

func (r *roster) peer(id string) *peer {
	for _, p := range r.peers() {
		if p.ID == id {
			return p
		}
	}
	return nil
}

func (r *roster) loseContact() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.contact = time.Time{}
}

// update takes in the other nodes that Redis lists.
func (r *roster) update(seen map[string]sighting, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.contact.IsZero() {
		r.contact = now
	}
	// After Redis was away or emptied, the others need time to find it again.
	settled := now.Sub(r.contact) >= deadAfter

	var live []*peer
	for _, p := range r.peers() {
		switch s, listed := seen[p.ID]; {
		case s.alive() && listed && s.Since.Equal(p.Since), !settled && !s.left && (!listed || !s.alive()):
			live = append(live, p)
		case s.left:
			r.log.Info("a node has left", "node", p.ID) // it still finishes what it has begun
		default:
			p.setUp(false)
			r.log.Warn("a node is gone", "node", p.ID)
			if !listed {
				r.absent[p.ID] = &absence{since: now}
			}
		}
	}
	for id, s := range seen {
		switch known := slices.ContainsFunc(live, func(p *peer) bool { return p.ID == id }); {
		case known:
		case s.alive():
			r.log.Info("a node has joined", "node", id, "addr", s.Addr)
			live = append(live, newPeer(s.Member))
			delete(r.absent, id)
		case r.absent[id] == nil:
			r.absent[id] = &absence{since: now}
		}
	}
	maps.DeleteFunc(r.absent, func(id string, a *absence) bool {
		_, listed := seen[id]
		return a.reported && !listed
	})
	slices.SortFunc(live, func(a, b *peer) int { return strings.Compare(a.ID, b.ID) })
	r.live.Store(&live)
}

// steady reports whether Redis has been there long enough for an absence to mean something.
func (r *roster) steady(delay time.Duration, now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return !r.contact.IsZero() && now.Sub(r.contact) >= max(delay, deadAfter)
}

// lost reports whether another node has been away for the given time. One that
// this node never heard of has been.
func (r *roster) lost(id string, delay time.Duration, now time.Time) bool {
	if !r.steady(delay, now) {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	a := r.absent[id]
	return r.peer(id) == nil && (a == nil || now.Sub(a.since) >= delay)
}

// newlyLost returns each lost node once.
func (r *roster) newlyLost(delay time.Duration, now time.Time) (ids []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, a := range r.absent {
		if !a.reported && now.Sub(a.since) >= delay {
			a.reported, ids = true, append(ids, id)
		}
	}
	return ids
}
