package history

import (
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	maxKnownGateways = 256
	saveGatewaysEach = time.Minute
)

// knownGateways remembers the other gateways. One that has left the cluster took its visits
// with it, and an answer must say so.
type knownGateways struct {
	peers Peers // may be nil

	mu       sync.Mutex
	lastSeen map[string]int64

	savedAt time.Time // the writer's alone
}

func newKnownGateways(peers Peers) *knownGateways {
	return &knownGateways{peers: peers, lastSeen: map[string]int64{}}
}

// current returns the gateways that are members now, and notes that they are.
func (g *knownGateways) current() []string {
	if g.peers == nil {
		return nil
	}
	ids := g.peers.Gateways()
	for _, id := range ids {
		g.note(id, time.Now().UnixMicro())
	}
	return ids
}

func (g *knownGateways) note(id string, seen int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.lastSeen[id] = max(g.lastSeen[id], seen)
	if len(g.lastSeen) > maxKnownGateways {
		for other, at := range g.lastSeen {
			if at < g.lastSeen[id] {
				id = other
			}
		}
		delete(g.lastSeen, id)
	}
}

func (g *knownGateways) all() map[string]int64 {
	g.mu.Lock()
	defer g.mu.Unlock()
	return maps.Clone(g.lastSeen)
}

// departed returns those that are not among members, but were still there at since or later.
func (g *knownGateways) departed(members []string, since int64) (missing []MissingNode) {
	for id, seen := range g.all() {
		if seen >= since && !slices.Contains(members, id) {
			missing = append(missing, MissingNode{id, "it has left the cluster, and was last seen at " + timeOf(seen).Format(time.RFC3339)})
		}
	}
	return missing
}

func (g *knownGateways) saveIfDue(f *file) error {
	if time.Since(g.savedAt) < saveGatewaysEach {
		return nil
	}
	return g.save(f)
}

// save brings memory and the file up to date with each other.
func (g *knownGateways) save(f *file) error {
	if g.peers == nil {
		return nil
	}
	err := f.transact(func() {
		for row := range f.SQL("SELECT eg_id, last_seen FROM gateways").Rows {
			g.note(row.ColumnText(0), row.ColumnInt64(1))
		}
		f.SQL("DELETE FROM gateways").Run()
		for id, seen := range g.all() {
			if time.Since(timeOf(seen)) < f.limits.keep {
				f.SQL("INSERT INTO gateways VALUES (?, ?)").Text(id).Int(seen).Run()
			}
		}
	})
	if err == nil {
		g.savedAt = time.Now()
	}
	return err
}
