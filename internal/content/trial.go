package content

import (
	"fmt"
	"slices"

	"github.com/pagekiln/pagekiln/internal/page"
)

// How many renders a trial takes, the first of each kind included. With these, a
// page that tosses a coin for its text is taken for a real difference in about
// one trial of thirty, and one that picks from three or more in under one of 100.
const (
	quickRenders   = 6
	patientRenders = 2
	// manyPatientRenders applies where the quick renders disagree among themselves.
	manyPatientRenders = 5
)

// Verdict is the result of a trial.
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

// suspect is a place where the first quick render and the first patient one differ.
type suspect struct {
	place          uint64
	quick, patient Item // the zero Item where there is nothing
	repeats        int  // later quick renders that had the same there as the first
}

// steady reports whether every quick render had the same there.
func (s suspect) steady() bool { return s.repeats == quickRenders-1 }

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
	_, missing := patient.against(quick)
	_, extra := quick.against(patient)
	suspects := suspectsAmong(slices.Concat(missing, extra), quick, patient)

	for n := 1; n < quickRenders && len(suspects) > 0; n++ {
		again, err := render(false)
		if err != nil {
			return Verdict{}, nil, err
		}
		items := Of(again).byPlace()
		for i, s := range suspects {
			if items[s.place] == s.quick {
				suspects[i].repeats++
			}
		}
	}
	// What never came again belonged to its moment.
	suspects = slices.DeleteFunc(suspects, func(s suspect) bool { return s.repeats == 0 })

	needed := patientRenders
	if slices.ContainsFunc(suspects, func(s suspect) bool { return !s.steady() }) {
		needed = manyPatientRenders
	}
	for n := 1; n < needed && len(suspects) > 0; n++ {
		if last, err = render(true); err != nil {
			return Verdict{}, nil, err
		}
		suspects = stillSuspect(suspects, Of(last).byPlace())
	}
	return verdictOn(suspects, missing, extra), last, nil
}

func suspectsAmong(unmatched, quick, patient Facts) (suspects []suspect) {
	quickItems, patientItems := quick.byPlace(), patient.byPlace()
	done := map[uint64]bool{}
	for _, f := range patient {
		done[f.place] = f.running && quickItems[f.place] != Item{}
	}
	for _, f := range unmatched {
		if s := (suspect{place: f.place, quick: quickItems[f.place], patient: patientItems[f.place]}); !done[f.place] && s.quick != s.patient {
			done[f.place] = true
			suspects = append(suspects, s)
		}
	}
	return suspects
}

// stillSuspect drops the suspects that one more patient render clears.
//
// Where the quick renders are steady, it does so by saying the same as they do.
// Where they are not, the page either picks at random or loses a race now and
// then. Only a race leaves the patient renders all alike, and one sign of chance
// clears all such places, since among many some would be alike by luck.
func stillSuspect(suspects []suspect, patient map[uint64]Item) []suspect {
	chance := slices.ContainsFunc(suspects, func(s suspect) bool { return !s.steady() && patient[s.place] != s.patient })
	return slices.DeleteFunc(suspects, func(s suspect) bool { return patient[s.place] == s.quick || chance && !s.steady() })
}

func verdictOn(suspects []suspect, missing, extra Facts) (v Verdict) {
	wrong := map[uint64]bool{}
	for _, s := range suspects {
		wrong[s.place] = true
	}
	confirmed := func(facts Facts) (items []Item) {
		for _, f := range facts.where(func(f Fact) bool { return wrong[f.place] }) {
			items = append(items, f.Item)
		}
		return items
	}
	v.Missing, v.Extra = confirmed(missing), confirmed(extra)
	v.Changing = len(v.Missing)+len(v.Extra) < len(missing)+len(extra)
	v.Intermittent = len(suspects) > 0 && !slices.ContainsFunc(suspects, suspect.steady)
	return v
}
