package content

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/page"
)

// site gives the body of its nth render; the 0th is the quick one that is judged.
type site func(n int, patient bool) string

func (s site) try(t *testing.T) (v Verdict, renders string) {
	snapshot := func(patient bool) (*page.Snapshot, error) {
		body := s(len(renders), patient)
		renders += pick(patient, "P", "q")
		return &page.Snapshot{Status: 200, Body: []byte(body)}, nil
	}
	quick, _ := snapshot(false)
	v, _, err := Try(Of(quick), snapshot)
	if err != nil {
		t.Fatal(err)
	}
	return v, renders
}

func pick(first bool, a, b string) string {
	if first {
		return a
	}
	return b
}

func TestAComparisonTellsARealDifferenceFromAChange(t *testing.T) {
	const reviews = `<section><p>Good</p></section>`
	for name, c := range map[string]struct {
		site                   site
		lines, renders         string
		changing, intermittent bool
	}{
		"the same": {site: func(int, bool) string { return reviews }, renders: "qP"},
		"other markup": {
			site:    func(_ int, p bool) string { return pick(p, `<div class="in"><p>Go<b>od</b></p></div>`, reviews) },
			renders: "qP",
		},
		"a clock": {
			site:    func(n int, _ bool) string { return fmt.Sprintf("<p>12:00:%d</p>", n) },
			renders: "qPqqqqq", changing: true,
		},
		"a counter that is still running": {
			site:    func(_ int, p bool) string { return pick(p, "<p>6 s<!--running--></p>", "<p>5 s</p>") },
			renders: "qP", changing: true,
		},
		"a counter that has not begun": {
			site:  func(_ int, p bool) string { return pick(p, "<p>6 s<!--running--></p>", "") },
			lines: `missing text: "6 s"`, renders: "qPqqqqqP",
		},
		"a release in between": {
			site:    func(n int, _ bool) string { return pick(n > 0, reviews, "<h1>Old</h1>") },
			renders: "qPqqqqq", changing: true,
		},
		"a server that takes turns": {
			site:    func(n int, _ bool) string { return fmt.Sprintf("<p>Offer %d</p>", n%2) },
			renders: "qPqqqqqPP", changing: true,
		},
		"a blip in one patient render": {
			site:    func(n int, _ bool) string { return pick(n == 1, reviews, "") },
			renders: "qPqqqqqP", changing: true,
		},
		"a missing section": {
			site:  func(_ int, p bool) string { return pick(p, reviews, "") },
			lines: `missing text: "Good"`, renders: "qPqqqqqP",
		},
		"a placeholder beside a clock": {
			site: func(n int, p bool) string {
				return fmt.Sprintf("<p>12:00:%d</p><p>%s</p>", n, pick(p, "Good", "Loading"))
			},
			lines: `missing text: "Good"; extra text: "Loading"`, renders: "qPqqqqqP", changing: true,
		},
		"a missing section of live prices": {
			site:  func(n int, p bool) string { return pick(p, fmt.Sprintf("<p>%d EUR</p>", n), "") },
			lines: `missing text: "1 EUR"`, renders: "qPqqqqqP",
		},
		"tags, links and images": {
			site: func(_ int, p bool) string {
				return pick(p, `<title>Mug</title><a href="/jug"></a><img src="/m.png">`, "<title>Shop</title><img>")
			},
			lines: `missing tag: "title: Mug"; missing link: "/jug"; missing image: "/m.png"; extra tag: "title: Shop"`, renders: "qPqqqqqP",
		},
		"a race that is lost half of the time": {
			site:  func(n int, p bool) string { return pick(p || n%2 == 1, reviews, "") },
			lines: `missing text: "Good"`, renders: "qPqqqqqPPPP", intermittent: true,
		},
	} {
		v, renders := c.site.try(t)
		if lines := strings.Join(v.Lines(20), "; "); lines != c.lines || renders != c.renders || v.Changing != c.changing || v.Intermittent != c.intermittent {
			t.Errorf("%s: %+v after %s", name, v, renders)
		}
	}
}

func TestRandomPicksSeldomPassForADifference(t *testing.T) {
	const trials = 1000
	random := rand.New(rand.NewPCG(1, 2))
	picks := func(count, from int) site {
		return func(int, bool) (html string) {
			for _, n := range random.Perm(from)[:count] {
				html += fmt.Sprintf("<li>Product %d</li>", n)
			}
			return html
		}
	}
	coins := func(int, bool) (html string) {
		for i := range 20 {
			html += fmt.Sprintf("<li>Product %d: %d left</li>", i, random.IntN(2))
		}
		return html
	}
	for name, c := range map[string]struct {
		site site
		most int
	}{
		"1 of 2": {picks(1, 2), 50}, "1 of 3": {picks(1, 3), 15}, "1 of 10": {picks(1, 10), 2},
		"10 of 20": {picks(10, 20), 2}, "20 coins": {coins, 50},
	} {
		wrong := 0
		for range trials {
			if v, _ := c.site.try(t); v.Differs() {
				wrong++
			}
		}
		t.Logf("%s: %d of %d", name, wrong, trials)
		if wrong > c.most {
			t.Errorf("%s: %d of %d trials found a difference", name, wrong, trials)
		}
	}
}

func TestAComparisonComparesStatuses(t *testing.T) {
	moved := &page.Snapshot{Status: 302, Header: page.Header{{Name: "Location", Value: "/new"}}}
	v, last, err := Try(Of(&page.Snapshot{Status: 200}), func(patient bool) (*page.Snapshot, error) {
		return map[bool]*page.Snapshot{true: moved, false: {Status: 200}}[patient], nil
	})
	if want := []string{`missing status: "302 /new"`, `extra status: "200"`}; !slices.Equal(v.Lines(20), want) || last != moved || err != nil {
		t.Errorf("got %q, %v", v.Lines(20), err)
	}
}

func TestAComparisonEndsAtAFailedRender(t *testing.T) {
	busy := errors.New("busy")
	for failing := range 7 {
		n := -1
		v, _, err := Try(Of(&page.Snapshot{Status: 200}), func(patient bool) (*page.Snapshot, error) {
			n++
			if n == failing {
				return nil, busy
			}
			return &page.Snapshot{Status: 200, Body: []byte(pick(patient, "more", ""))}, nil
		})
		if !errors.Is(err, busy) || v.Differs() || n != failing {
			t.Errorf("with render %d failing: %+v, %v after %d", failing, v, err, n)
		}
	}
}

func TestADifferenceIsDescribedWithinBounds(t *testing.T) {
	many := slices.Repeat([]Item{{Text, "\x1b" + strings.Repeat("é", 999)}}, 50)
	lines := Verdict{Missing: many, Extra: many}.Lines(6)
	if len(lines) != 6 || lines[2] != "missing: 48 more" || lines[5] != "extra: 48 more" || len(lines[0]) > 500 || strings.Contains(lines[0], "\x1b") {
		t.Errorf("got %q", lines)
	}
}
