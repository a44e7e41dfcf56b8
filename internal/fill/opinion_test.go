package fill

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/content"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render"
)

const reviews = "<p>Reviews</p>"

// lazy is a site whose quick renders lack the reviews, on the paths that hold the word.
func lazy(job page.Job) *page.Snapshot {
	if strings.Contains(job.URL, "lazy") && !job.Patient {
		return drawn(mug)
	}
	return drawn(mug + reviews)
}

// wantOpinions lets second opinions run, and checks their counts by outcome.
func (g *rig) wantOpinions(want string) {
	g.t.Helper()
	advance(time.Millisecond)
	var got []string
	counts := g.metric("pagekiln_second_opinions_total")
	for _, labels := range slices.Sorted(maps.Keys(counts)) {
		_, outcome, _ := strings.Cut(labels, " ") // after the host
		got = append(got, fmt.Sprint(counts[labels], " ", outcome))
	}
	if strings.Join(got, ", ") != want {
		g.t.Fatalf("second opinions: %q, want %q", got, want)
	}
}

// isPatient has a page rendered anew, and reports how.
func (g *rig) isPatient(path string) bool {
	g.purge(path, true)
	g.get(path)
	jobs := slices.DeleteFunc(g.site.rendered(), func(j page.Job) bool { return j.Background })
	return jobs[len(jobs)-1].Patient
}

func TestAShareOfRendersIsCountedOut(t *testing.T) {
	for settings, want := range map[string][]int{
		"":                                       {100, 200},
		"verify: 0":                              nil,
		"verify: 0.015":                          {67, 134, 200},
		"verify: 1, events: {wait_for: patient}": nil,
		"events: {wait_for: load}":               {100, 200},
	} {
		inBubble(t, setup{render: settings}, func(g *rig) {
			var sampled []int
			for n := 1; n <= 200; n++ {
				if g.opinions.groups.plan(g.request("/"), nil, time.Now()).sample {
					sampled = append(sampled, n)
				}
			}
			if !slices.Equal(sampled, want) {
				g.t.Errorf("%q: renders %v are sampled", settings, sampled)
			}
		})
	}
}

func TestARenderThatCannotBeComparedPassesItsTurnOn(t *testing.T) {
	inBubble(t, setup{render: "verify: 0.5"}, func(g *rig) {
		g.site.renderWith(lazy)
		g.get("/1")
		g.site.show(with(drawn("User-agent: *"), func(s *page.Snapshot) { s.Report.Ended = render.EndedNotHTML }))
		g.get("/robots.txt")
		g.site.renderWith(lazy)
		g.get("/3")
		g.wantOpinions("1 agrees")
	})
}

func TestPagesAreGroupedByFolderAndDepth(t *testing.T) {
	inBubble(t, setup{}, func(g *rig) {
		for path, want := range map[string]string{
			"/": "/", "/?q=a/b": "/", "/about": "/*", "/about/": "/*", "/products/7?a=1": "/products/*",
			"/blog/2026/mugs": "/blog/*/*", "/2026/mugs": "/*/*", "/" + strings.Repeat("x", 99) + "/a": "/*/*",
		} {
			if got := groupOf(g.request(path)).paths; got != want {
				g.t.Errorf("%s is in %s, want %s", path, got, want)
			}
		}
	})
}

func TestARealDifferenceMakesAGroupPatientUntilItAgreesAgain(t *testing.T) {
	inBubble(t, setup{render: "verify: 1"}, func(g *rig) {
		g.site.renderWith(lazy)
		if got := g.getMarkdown("/shop/lazy"); strings.Contains(got.body, "Reviews") {
			g.t.Fatalf("the crawler waited for the second opinion: %q", got.body)
		}
		g.wantOpinions("1 differs")
		difference := []string{`missing text: "Reviews"`}
		for _, got := range []reply{g.get("/shop/lazy"), g.getMarkdown("/shop/lazy")} {
			if got.Result != page.Hit || !strings.Contains(got.body, "Reviews") || !slices.Equal(got.Report.SecondOpinion, difference) {
				g.t.Errorf("got %q as %s, with %q", got.body, got.Result, got.Report.SecondOpinion)
			}
		}
		if groups := g.PatientGroups(); len(groups) != 1 || groups[0].Paths != "/shop/*" || groups[0].URL != testSite+"/shop/lazy" {
			g.t.Errorf("groups: %+v", groups)
		}

		// A page that was always right does not clear its group.
		if !g.isPatient("/shop/plain") {
			g.t.Error("a page of the group was rendered quickly")
		}
		g.wantOpinions("2 differs")
		if g.isPatient("/blog/plain") {
			g.t.Error("a page of another group was rendered patiently")
		}
		g.wantOpinions("1 agrees, 2 differs")

		g.site.show(drawn(mug + reviews))
		if !g.isPatient("/shop/lazy") || !slices.Equal(g.get("/shop/lazy").Report.SecondOpinion, difference) {
			g.t.Error("the page's next render was quick, or its report lost the difference")
		}
		g.wantOpinions("2 agrees, 2 differs")
		if g.isPatient("/shop/lazy") || len(g.PatientGroups()) > 0 || g.get("/shop/lazy").Report.SecondOpinion != nil {
			g.t.Error("the group did not recover")
		}
	})
}

func TestAStoredDifferenceOutlastsTheNodesMemory(t *testing.T) {
	inBubble(t, setup{render: "verify: 1"}, func(g *rig) {
		g.site.renderWith(lazy)
		g.get("/lazy")
		g.wantOpinions("1 differs")
		g.opinions.groups.mu.Lock()
		clear(g.opinions.groups.byKey)
		g.opinions.groups.mu.Unlock()
		if !g.isPatient("/lazy") {
			g.t.Error("a quick render replaced the patient one")
		}
		g.wantOpinions("2 differs")
	})
}

func TestWhatAPatientSnapshotNeverReplaces(t *testing.T) {
	newer := drawn(mug + "<p>Newer</p>")
	for name, c := range map[string]struct {
		meanwhile     func(g *rig)         // during the last patient render
		spoil         func(*page.Snapshot) // each patient render
		outcome, left string
	}{
		"a purge":      {meanwhile: func(g *rig) { g.purge("/lazy", false) }, outcome: "differs"},
		"a soft purge": {meanwhile: func(g *rig) { g.purge("/lazy", true) }, outcome: "differs", left: mug},
		"a newer fill": {
			meanwhile: func(g *rig) {
				time.Sleep(time.Microsecond) // entries are told apart by their times
				g.keep(g.request("/lazy"), newer)
			},
			outcome: "differs", left: string(newer.Body),
		},
		"by timing out":   {spoil: func(s *page.Snapshot) { s.Report.Degraded = render.DegradedTimeout }, outcome: "inconclusive", left: mug},
		"by an error":     {spoil: func(s *page.Snapshot) { s.Status = 503 }, outcome: "inconclusive", left: mug},
		"by being broken": {spoil: func(s *page.Snapshot) { *s = *drawn(shell, noBundle) }, outcome: "inconclusive", left: mug},
		"by a panic":      {spoil: func(*page.Snapshot) { panic("a fault") }, outcome: "inconclusive", left: mug},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, setup{render: "verify: 1"}, func(g *rig) {
				patientRenders := 0
				g.site.renderWith(func(job page.Job) *page.Snapshot {
					s := lazy(job)
					if job.Patient && c.spoil != nil {
						c.spoil(s)
					} else if job.Patient {
						patientRenders++
						if patientRenders == 2 {
							c.meanwhile(g)
						}
					}
					return s
				})
				g.get("/lazy")
				g.wantOpinions("1 " + c.outcome)
				var left []byte
				if copies := g.copies("/lazy"); len(copies) > 0 {
					left = copies[0].Body
				}
				if string(left) != c.left {
					g.t.Errorf("the store holds %q", left)
				}
			})
		})
	}
}

func TestAPatientSnapshotWaitsForARunningFill(t *testing.T) {
	inBubble(t, setup{render: "verify: 1"}, func(g *rig) {
		r := g.request("/lazy")
		r.Want.Markdown = true
		release := g.shared.lock(r.fillKey(nil))
		g.site.renderWith(lazy)
		g.get("/lazy")
		advance(0) // the second opinion has its verdict, and waits for the fill of the Markdown
		before := g.get("/lazy").body
		release()
		g.wantOpinions("1 differs")
		if after := g.get("/lazy").body; before != mug || after != mug+reviews {
			g.t.Errorf("got %q during the fill, and %q after", before, after)
		}
	})
}

func TestABlankQuickRenderGetsASecondOpinionToo(t *testing.T) {
	inBubble(t, setup{render: "verify: 1"}, func(g *rig) {
		g.site.renderWith(func(job page.Job) *page.Snapshot {
			if job.Patient {
				return drawn(mug)
			}
			return with(drawn(""), func(s *page.Snapshot) { s.Report.Degraded = render.DegradedBlank })
		})
		g.get("/")
		g.wantOpinions("1 differs")
		if got := g.get("/"); got.body != mug {
			g.t.Errorf("got %q", got.body)
		}
	})
}

func TestARenderWithCredentialsIsNeverRepeated(t *testing.T) {
	inBubble(t, setup{render: "verify: 1", more: "headers: {safe_request: [Cookie, Authorization, X-Api-Key, Accept-Language]}"}, func(g *rig) {
		g.site.renderWith(lazy)
		for _, name := range []string{"Cookie", "Authorization", "X-Api-Key", "Accept-Language"} {
			r := g.request("/" + name)
			r.Passed = page.Header{{Name: name, Value: "a=b"}}
			g.answer(r)
		}
		g.wantOpinions("1 agrees")
		if repeated := g.site.rendered()[4:]; len(repeated) != 1 || !repeated[0].Header.Has("Accept-Language") || !repeated[0].Background {
			g.t.Errorf("repeated: %+v", repeated)
		}
	})
}

func TestSecondOpinionsAreBoundedAndHoldUpNoCrawler(t *testing.T) {
	inBubble(t, setup{render: "verify: 1"}, func(g *rig) {
		finish := make(chan struct{})
		g.site.renderWith(func(job page.Job) *page.Snapshot {
			if job.Patient {
				<-finish
			}
			return lazy(job)
		})
		for i := range comparisonsAtOnce + comparisonsWaiting + 3 {
			g.get(fmt.Sprint("/", i))
		}
		g.wantOpinions("3 skipped")
		close(finish)
		g.wantOpinions("18 agrees, 3 skipped")
	})
}

func TestGroupsAreBoundedRecheckedAndLapse(t *testing.T) {
	inBubble(t, setup{}, func(g *rig) {
		now := time.Now()
		wrong := content.Verdict{Missing: []content.Item{{Kind: content.Text, Value: "x"}}, Intermittent: true}
		for i := range maxGroups + 10 {
			g.opinions.groups.recordDifference(g.request(strings.Repeat("/a", i+1)), wrong, now.Add(time.Duration(i)))
		}
		if n := len(g.PatientGroups()); n != maxGroups || g.opinions.groups.plan(g.request("/a"), nil, now).patient {
			g.t.Errorf("%d groups, or the oldest has stayed", n)
		}

		r := g.request(strings.Repeat("/a", 20))
		if g.opinions.groups.plan(r, nil, now.Add(groupLife+time.Second)).patient {
			g.t.Error("a group outlived its time")
		}
		count := 0
		for p := g.opinions.groups.plan(r, nil, now); p.patient && count < 1000; p = g.opinions.groups.plan(r, nil, now) {
			count++
			if p.recheck != nil {
				g.opinions.groups.recordRecheck(p.recheck, true, now)
			}
		}
		if count != 50 {
			g.t.Errorf("a fault that came at times was cleared after %d renders, want 5 rechecks at one in 10", count)
		}
	})
}
