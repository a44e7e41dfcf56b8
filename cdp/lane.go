package cdp

import "slices"

type waiter struct {
	party string
	turn  chan error // gets nil with a slot, or ErrBusy if the waiter loses its place
}

// lane holds the waiters of one class, with the groups in the order of their turns.
type lane struct {
	groups []*group
	length int
}

type group struct {
	id      int
	waiters []waiter // in the order of their turns
}

func (g *group) count(party string) (n int) {
	for _, w := range g.waiters {
		if w.party == party {
			n++
		}
	}
	return n
}

// insert puts a party's nth waiter ahead of the next after the nth of any other
// party, and behind its own.
func (g *group) insert(w waiter) {
	own, seen := g.count(w.party), map[string]int{}
	at := slices.IndexFunc(g.waiters, func(other waiter) bool {
		seen[other.party]++
		return seen[other.party] > own+1 && seen[w.party] == own
	})
	if at < 0 {
		at = len(g.waiters)
	}
	g.waiters = slices.Insert(g.waiters, at, w)
}

// lastOfLongest returns the index of the last waiter of the party that has most, and how many it has.
func (g *group) lastOfLongest() (last, most int) {
	seen := map[string]int{}
	for i, w := range g.waiters {
		seen[w.party]++
		if seen[w.party] >= most {
			last, most = i, seen[w.party]
		}
	}
	return last, most
}

func (l *lane) find(id int) *group {
	if i := slices.IndexFunc(l.groups, func(g *group) bool { return g.id == id }); i >= 0 {
		return l.groups[i]
	}
	return &group{id: id}
}

func (l *lane) push(id int, w waiter) {
	g := l.find(id)
	if len(g.waiters) == 0 {
		l.groups = append(l.groups, g)
	}
	g.insert(w)
	l.length++
}

func (l *lane) take(g *group, i int) waiter {
	w := g.waiters[i]
	g.waiters = slices.Delete(g.waiters, i, i+1)
	l.length--
	if len(g.waiters) == 0 {
		l.groups = slices.DeleteFunc(l.groups, func(o *group) bool { return o == g })
	}
	return w
}

// next takes the first waiter of the group whose turn it is.
func (l *lane) next() waiter {
	g := l.groups[0]
	l.groups = append(l.groups[1:], g)
	return l.take(g, 0)
}

func (l *lane) longest() *group {
	longest := &group{}
	for _, g := range l.groups {
		if len(g.waiters) > len(longest.waiters) {
			longest = g
		}
	}
	return longest
}
