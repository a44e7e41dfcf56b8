package hot

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// rig stands in for the rest of the store.
type rig struct {
	*Tier
	t *testing.T
}

func newRig(t *testing.T, limit int64, maxFDs int) rig {
	r := rig{New(Options{Limit: limit, SendfileMin: 32 << 10, MaxFDs: maxFDs}), t}
	t.Cleanup(r.Close)
	return r
}

// put makes an approved page without a body.
func (r rig) put(path, body string) *Variant {
	k := pagetest.Key(path)
	p := r.Set(k, []Choice{{Item: record.Item{Entry: *pagetest.Entry(path, body)}}})
	r.Approve(p, r.Versions(k))
	return p.Variants[0]
}

// load is put, and returns the body pinned on stripe 0.
func (r rig) load(path, body string) *Body {
	return r.Keep(r.put(path, body), page.Identity, []byte(body), 0)
}

func (r rig) hit(path string) *Page { return r.Hit(pagetest.Key(path), []byte(pagetest.Site+path)) }

func TestOnlyLargeBodiesCarryADescriptor(t *testing.T) {
	r := newRig(t, 256<<20, 100)
	for _, size := range []int{32<<10 - 1, 32 << 10, 3 << 20} {
		body := pagetest.Prose(size, size)
		b := r.load(fmt.Sprint("/", size), body)
		if want := size >= 32<<10 && runtime.GOOS == "linux"; (b.FD >= 0) != want {
			t.Errorf("%d bytes: descriptor %d", size, b.FD)
		} else if want {
			got := make([]byte, size)
			if _, err := unix.Pread(b.FD, got, b.Offset); err != nil || string(got) != body {
				t.Errorf("%d bytes: the descriptor holds %.40q, %v", size, got, err)
			}
		}
		b.Release(0)
	}
}

func TestBodiesThatShareHugePagesStayWholeAndAreChargedForThem(t *testing.T) {
	r := newRig(t, 256<<20, 100)
	var bodies []*Body
	for i := range 7 {
		bodies = append(bodies, r.load(fmt.Sprint("/", i), pagetest.Prose(i, 700_000)))
	}
	for i, b := range bodies {
		if string(b.Bytes) != pagetest.Prose(i, 700_000) {
			t.Errorf("body %d is %.40q", i, b.Bytes)
		}
		b.Release(0)
	}
	if seg := r.memory.large; seg.fd >= 0 && (seg.cost < 3*hugePage || seg.cost >= 4*hugePage) {
		t.Errorf("%d bytes in use are charged as %d", seg.filled, seg.cost)
	}
}

func TestMemoryAndDescriptorsStayInBoundsAndHitPagesStay(t *testing.T) {
	const limit = 1 << 20
	r := newRig(t, limit, 3)
	r.load("/favourite", pagetest.Prose(0, 5000)).Release(0)
	for i := range 400 {
		p := r.hit("/favourite")
		if p == nil {
			t.Fatalf("the page that is always hit was evicted in round %d", i)
		}
		b := p.Variants[0].Pin(page.Identity, 0)
		if b == nil || string(b.Bytes) != pagetest.Prose(0, 5000) {
			t.Fatalf("its body was lost in round %d", i)
		}
		b.Release(0)
		r.load(fmt.Sprint("/", i), pagetest.Prose(i, 20_000)).Release(0)
		// A segment may still be draining, and a page outlives its body by at most one round.
		if s := r.Stats(); s.Bytes > limit+128<<10 || s.FDs > 3 || s.Pages > 2*limit/20_000 {
			t.Fatalf("round %d: %+v", i, s)
		}
	}
}

func TestPagesWithoutBodiesCountToo(t *testing.T) {
	r := newRig(t, 256<<10, 100)
	for i := range 1000 {
		r.put(fmt.Sprint("/", i), "")
	}
	if s := r.Stats(); s.Pages > 400 || s.Pages == 0 {
		t.Errorf("%+v", s)
	}
}

func TestAPinnedBodyOutlivesItsPageEvictionAndClose(t *testing.T) {
	r, body := newRig(t, 256<<10, 100), pagetest.Prose(0, 9000)
	b := r.load("/a", body)
	r.Set(pagetest.Key("/a"), nil)
	for i := range 60 {
		r.load(fmt.Sprint("/", i), pagetest.Prose(i, 20_000)).Release(0)
	}
	r.Close()
	if string(b.Bytes) != body || r.Stats().Mappings != 1 {
		t.Errorf("the body is %.40q, in one of %d mappings", b.Bytes, r.Stats().Mappings)
	}
	b.Release(0)
	r.Tidy()
	if s := r.Stats(); s.Mappings != 0 || s.FDs != 0 || s.Bytes != 0 {
		t.Errorf("%+v", s)
	}
}

func TestWhatWithdrawsAnApproval(t *testing.T) {
	a := pagetest.Key("/a")
	for name, c := range map[string]struct {
		event                   func(*Tier)
		confirmed, otherPageHit bool
		// seenLate says that an approval from before the event is void too.
		seenLate bool
	}{
		"a purge of the key":        {func(t *Tier) { t.Recheck(a) }, true, true, false},
		"a wide purge":              {(*Tier).RecheckAll, true, false, true},
		"a change in Redis":         {func(t *Tier) { t.Reconfirm(a) }, false, true, true},
		"a lost connection":         {(*Tier).ReconfirmAll, false, false, true},
		"a drop that finds nothing": {func(t *Tier) { t.Drop(a, func(*record.Item) bool { return false }) }, false, true, false},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 1<<20, 0)
			r.put("/a", "")
			r.put("/b", "")
			before, p := r.Versions(a), r.hit("/a")
			c.event(r.Tier)
			if r.hit("/a") != nil || r.Versions(a).IsConfirmed(p) != c.confirmed || (r.hit("/b") != nil) != c.otherPageHit {
				t.Errorf("hit: %v, confirmed: %v, the other page: %v", r.hit("/a"), r.Versions(a).IsConfirmed(p), r.hit("/b"))
			}
			r.Approve(p, before)
			if c.seenLate && r.hit("/a") != nil {
				t.Error("it was approved by what was seen before the event")
			}
			r.Approve(p, r.Versions(a))
			if r.hit("/a") != p {
				t.Error("it cannot be approved again")
			}
		})
	}
}

func TestAVariantThatIsToExpireSoonerKeepsItsBody(t *testing.T) {
	r := newRig(t, 1<<20, 0)
	r.load("/a", "body").Release(0)
	old := r.hit("/a")
	it := ItemOf(old.Variants[0])
	if r.Set(it.Key, []Choice{{Item: *it}}) != old {
		t.Error("an unchanged page was made anew")
	}
	it.ExpireBy(time.Unix(1, 0))
	v := r.Set(it.Key, []Choice{{Item: *it}}).Variants[0]
	b := v.Pin(page.Identity, 0)
	if b == nil || string(b.Bytes) != "body" || v.Fresh(time.Now()) || !old.Variants[0].Fresh(time.Now()) {
		t.Fatalf("got %+v with %+v", v, b)
	}
	b.Release(0)
}
