package local

import (
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
)

// The rest of this package is tested through package store, with all its neighbours.

func TestASlotForgetsNoRemovalThoughItNamesOnlyTheLatest(t *testing.T) {
	a, b, other := pagetest.Key("/a"), pagetest.Key("/b"), pagetest.Key("/other")
	var r removals
	r.note(a, 1)
	r.note(a, 2)
	if !r.after(a, 1) || r.after(a, 2) || r.after(other, 0) {
		t.Errorf("with one key removed: %+v", r)
	}
	r.note(b, 3)
	if !r.after(a, 1) || r.after(a, 2) || !r.after(b, 2) || r.after(b, 3) {
		t.Errorf("with two keys removed: %+v", r)
	}
}
