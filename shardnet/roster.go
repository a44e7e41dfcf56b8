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

// memberRecord is what Redis knows of one node.
type memberRecord struct {
	Member
	age  time.Duration // of its last heartbeat
	left bool          // it stopped cleanly
}

func (s memberRecord) alive() bool { return !s.left && s.age < deadAfter }

// roster lists the other nodes, as this one knows them. While Redis cannot be asked, it
// stays as it was.
type roster struct {
	log  *slog.Logger
	live atomic.Pointer[[]*peer] // by ID

	mu sync.Mutex
	// contact is the time since which Redis has answered every heartbeat and has
	// listed this node. It is zero after a heartbeat for which that was not so.
	contact time.Time
	absent  map[string]*absence // only nodes that Redis still lists
}

type absence struct {
	since    time.Time
	reported bool // newlyLost has returned it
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
func (r *roster) update(seen map[string]memberRecord, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.contact.IsZero() {
		r.contact = now
	}
	// When Redis has just come back or been emptied, the other nodes' records are old
	// or missing through no fault of theirs. They are kept until they have had time
	// to send a heartbeat again.
	tooEarlyToTell := now.Sub(r.contact) < deadAfter

	var live []*peer
	for _, p := range r.peers() {
		switch s, listed := seen[p.ID]; {
		case s.alive() && listed && s.Since.Equal(p.Since), tooEarlyToTell && !s.left && (!listed || !s.alive()):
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

// canJudgeAbsence reports whether Redis has been answering for long enough that
// a node which it does not list is really away.
func (r *roster) canJudgeAbsence(delay time.Duration, now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return !r.contact.IsZero() && now.Sub(r.contact) >= max(delay, deadAfter)
}

// lost reports whether another node has been away for the given time. One that
// this node never heard of has been.
func (r *roster) lost(id string, delay time.Duration, now time.Time) bool {
	if !r.canJudgeAbsence(delay, now) {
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
