package cdp

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
)

// line runs claims against a queue whose one slot is taken. A name's letter is
// its group, and a capital is a background claim. What follows a dot is its party.
type line struct {
	queue           queue
	served, refused []string
}

func newLine(t *testing.T, maxWaiting int, names string) *line {
	l := &line{queue: queue{slots: 1, backgroundSlots: 1, maxWaiting: maxWaiting}}
	if err := l.queue.enter(t.Context(), Claim{}); err != nil {
		t.Fatal(err)
	}
	for name := range strings.FieldsSeq(names) {
		_, party, _ := strings.Cut(name, ".")
		c := Claim{Group: int(name[0]), Party: party, Background: name[0] < 'a'}
		go func() {
			if errors.Is(l.queue.enter(t.Context(), c), ErrBusy) {
				l.refused = append(l.refused, name)
				return
			}
			l.served = append(l.served, name)
			l.queue.leave(c)
		}()
		synctest.Wait()
	}
	l.queue.leave(Claim{})
	synctest.Wait()
	return l
}

func TestTheQueueIsFairAndBounded(t *testing.T) {
	for name, c := range map[string]struct {
		maxWaiting              int
		claims, served, refused string
	}{
		"hosts take turns":                       {9, "a1 a2 a3 b1 c1 b2", "a1 b1 c1 a2 b2 a3", ""},
		"crawlers take turns":                    {9, "a1.x a2.x a3.x a4.y a5.z a6.y", "a1.x a4.y a5.z a2.x a6.y a3.x", ""},
		"more crawlers win a host no more turns": {9, "a1.x a2.y a3.z b1.x b2.x", "a1.x b1.x a2.y b2.x a3.z", ""},
		"one crawler cannot fill it":             {3, "a1.x a2.x a3.x a4.y a5.x a6.y", "a1.x a4.y a2.x", "a3.x a5.x a6.y"},
		"a host evicts the greediest":            {4, "a1.x a2.x a3.x a4.y b1.x", "a1.x b1.x a4.y a2.x", "a3.x"},
		"live claims go first":                   {9, "A1 A2 b1 b2", "b1 b2 A1 A2", ""},
		"a full queue refuses":                   {2, "a1 a2 a3", "a1 a2", "a3"},
		"one host cannot fill it":                {3, "a1 a2 a3 b1 b2", "a1 b1 a2", "a3 b2"},
		"background yields to live":              {2, "A1 A2 b1 A3", "b1 A1", "A2 A3"},
		"with no room no one waits":              {0, "a1 B1", "", "a1 B1"},
		"live keeps its place in line":           {1, "a1 B1", "a1", "B1"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := newLine(t, c.maxWaiting, c.claims)
				if served, refused := strings.Join(l.served, " "), strings.Join(l.refused, " "); served != c.served || refused != c.refused {
					t.Errorf("served %q and refused %q, want %q and %q", served, refused, c.served, c.refused)
				}
			})
		})
	}
}

func TestBackgroundClaimsLeaveTheReserveAndGiveUpTheirPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := &queue{slots: 3, backgroundSlots: 2, maxWaiting: 9}
		ctx, cancel := context.WithCancel(t.Context())
		for range 4 {
			go func() { _ = q.enter(ctx, Claim{Background: true}) }()
		}
		synctest.Wait()
		if err := q.enter(ctx, Claim{}); err != nil {
			t.Fatal(err)
		}
		if busy, waiting := q.load(); busy != 3 || waiting != 2 {
			t.Errorf("%d busy and %d waiting, want 3 and 2", busy, waiting)
		}
		cancel()
		synctest.Wait()
		if busy, waiting := q.load(); busy != 3 || waiting != 0 {
			t.Errorf("%d busy and %d waiting, want 3 and 0", busy, waiting)
		}
	})
}

func TestAutoSizeIsBoundByCoresAndMemory(t *testing.T) {
	for _, c := range []struct {
		cores  int
		memory uint64
		want   int
	}{{2, 16 << 30, 8}, {64, 4 << 30, 10}, {4, 128 << 20, 1}, {4, 0, 16}} {
		if got := tabsFor(c.cores, c.memory); got != c.want {
			t.Errorf("tabsFor(%d, %d) = %d, want %d", c.cores, c.memory, got, c.want)
		}
	}
}
