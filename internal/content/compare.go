package content

import (
	"fmt"
	"slices"

	"github.com/pagekiln/pagekiln/internal/page"
)

// How many renders a comparison takes, the first of each kind included. With these, a
// page that picks one of two texts at random is taken for a real difference in about
// one comparison of thirty, and one that picks from three or more in under one of 100.
const (
	quickRenders   = 6
	patientRenders = 2
	// manyPatientRenders applies where the quick renders disagree among themselves.
	manyPatientRenders = 5
)

// Verdict is the result of a comparison.
type Verdict struct {
	// Missing is what only the patient renders have, and Extra what only the quick
	// one has, leaving out what merely changes.
	Missing, Extra []Item
	// Changing is set if the two differed in something that merely changes.
	Changing bool
	// Intermittent is set if some of the quick renders were right.
	Intermittent bool
}

// Differs reports whether the quick render is wrong.
func (v Verdict) Differs() bool { return len(v.Missing)+len(v.Extra) > 0 }

// Lines describes the difference in at most so many lines, of bounded length.
func (v Verdict) Lines(most int) (lines []string) {
	add := func(word string, items []Item, room int) {
		for i, item := range items {
			if i == room-1 && len(items) > room {
				lines = append(lines, fmt.Sprintf("%s: %d more", word, len(items)-i))
				break
			}
			lines = append(lines, fmt.Sprintf("%s %s: %.200q", word, item.Kind, item.Value))
		}
	}
	add("missing", v.Missing, most-min(len(v.Extra), most/2))
	add("extra", v.Extra, most-len(lines))
	return lines
}

// difference is a place where the first quick render and the first patient one differ.
type difference struct {
	place          uint64
	quick, patient Item // the zero Item where there is nothing
	repeats        int  // later quick renders that had the same there as the first
}

// stable reports whether every quick render had the same there.
func (d difference) stable() bool { return d.repeats == quickRenders-1 }

// Try judges a quick render by a patient one. Where they differ it has the page
// rendered again, both ways, to see whether the difference follows the way of
// rendering. That of a clock, a random pick or a release in between does not.
//
// It returns the last patient snapshot too, and stops at render's first error.
func Try(quick Facts, render func(patient bool) (*page.Snapshot, error)) (Verdict, *page.Snapshot, error) {
	last, err := render(true)
	if err != nil {
		return Verdict{}, nil, err
	}
	patient := Of(last)
	_, missing := patient.splitBy(quick)
	_, extra := quick.splitBy(patient)
	diffs := differencesAmong(slices.Concat(missing, extra), quick, patient)

	for n := 1; n < quickRenders && len(diffs) > 0; n++ {
		again, err := render(false)
		if err != nil {
			return Verdict{}, nil, err
		}
		items := Of(again).byPlace()
		for i, d := range diffs {
			if items[d.place] == d.quick {
				diffs[i].repeats++
			}
		}
	}
	// What no other quick render repeated is content that merely changes.
	diffs = slices.DeleteFunc(diffs, func(d difference) bool { return d.repeats == 0 })

	needed := patientRenders
	if slices.ContainsFunc(diffs, func(d difference) bool { return !d.stable() }) {
		needed = manyPatientRenders
	}
	for n := 1; n < needed && len(diffs) > 0; n++ {
		if last, err = render(true); err != nil {
			return Verdict{}, nil, err
		}
		diffs = stillDifferent(diffs, Of(last).byPlace())
	}
	return verdictOn(diffs, missing, extra), last, nil
}

func differencesAmong(unmatched, quick, patient Facts) (diffs []difference) {
	quickItems, patientItems := quick.byPlace(), patient.byPlace()
	done := map[uint64]bool{}
	for _, f := range patient {
		done[f.place] = f.running && quickItems[f.place] != Item{}
	}
	for _, f := range unmatched {
		d := difference{place: f.place, quick: quickItems[f.place], patient: patientItems[f.place]}
		if !done[f.place] && d.quick != d.patient {
			done[f.place] = true
			diffs = append(diffs, d)
		}
	}
	return diffs
}

// stillDifferent drops the differences that one more patient render explains.
//
// A difference goes if this render has the same there as the first quick one.
// Where the quick renders disagree among themselves, the page either picks at
// random or loses a race now and then. With a race the patient renders would all
// be alike. So if they differ in one such place, the page is taken to be random
// in all of them: among many random places, some would be alike by luck.
func stillDifferent(diffs []difference, patient map[uint64]Item) []difference {
	random := slices.ContainsFunc(diffs, func(d difference) bool { return !d.stable() && patient[d.place] != d.patient })
	return slices.DeleteFunc(diffs, func(d difference) bool { return patient[d.place] == d.quick || random && !d.stable() })
}

func verdictOn(diffs []difference, missing, extra Facts) (v Verdict) {
	wrong := map[uint64]bool{}
	for _, d := range diffs {
		wrong[d.place] = true
	}
	confirmed := func(facts Facts) (items []Item) {
		for _, f := range facts.where(func(f Fact) bool { return wrong[f.place] }) {
			items = append(items, f.Item)
		}
		return items
	}
	v.Missing, v.Extra = confirmed(missing), confirmed(extra)
	v.Changing = len(v.Missing)+len(v.Extra) < len(missing)+len(extra)
	v.Intermittent = len(diffs) > 0 && !slices.ContainsFunc(diffs, difference.stable)
	return v
}
