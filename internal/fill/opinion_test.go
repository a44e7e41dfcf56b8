package fill

import (
	"fmt"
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

// opinions waits until so many have ended, and returns the counts by outcome.
func (g *rig) opinions(total int) string {
	g.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(time.Millisecond) {
		families, err := g.Telemetry.Registry().Gather()
		must(g.t, err)
		var counts []string
		sum := 0
		for _, family := range families {
			for _, m := range family.GetMetric() {
				if n := int(m.GetCounter().GetValue()); family.GetName() == "pagekiln_second_opinions_total" {
					counts, sum = append(counts, fmt.Sprint(n, " ", m.GetLabel()[1].GetValue())), sum+n
				}
			}
		}
		if sum >= total || time.Now().After(deadline) {
			return strings.Join(counts, ", ")
		}
	}
}

func (g *rig) wantOpinions(total int, want string) {
	g.t.Helper()
	if got := g.opinions(total); got != want {
		g.t.Fatalf("second opinions: %q, want %q", got, want)
	}
}

// live returns the jobs for which a crawler waited.
func (g *rig) live() []page.Job {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(g.jobs), func(j page.Job) bool { return j.Background })
}

// isPatient has a page rendered anew, and reports how.
func (g *rig) isPatient(path string) bool {
	g.purge(path, true)
	g.get(path)
	jobs := g.live()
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
		g := newRig(t, settings)
		var sampled []int
		for n := 1; n <= 200; n++ {
			if g.groups.plan(g.request("/"), nil, time.Now()).sample {
				sampled = append(sampled, n)
			}
		}
		if !slices.Equal(sampled, want) {
			t.Errorf("%q: renders %v are sampled", settings, sampled)
		}
	}
}

func TestARenderThatCannotBeComparedPassesItsTurnOn(t *testing.T) {
	g := newRig(t, "verify: 0.5")
	g.become(lazy)
	g.get("/1")
	g.show(with(drawn("User-agent: *"), func(s *page.Snapshot) { s.Report.Ended = render.EndedNotHTML }))
	g.get("/robots.txt")
	g.become(lazy)
	g.get("/3")
	g.wantOpinions(1, "1 agrees")
}

func TestPagesAreGroupedByFolderAndDepth(t *testing.T) {
	g := newRig(t, "")
	for path, want := range map[string]string{
		"/": "/", "/?q=a/b": "/", "/about": "/*", "/about/": "/*", "/products/7?a=1": "/products/*",
		"/blog/2026/mugs": "/blog/*/*", "/2026/mugs": "/*/*", "/" + strings.Repeat("x", 99) + "/a": "/*/*",
	} {
		if got := groupOf(g.request(path)).paths; got != want {
			t.Errorf("%s is in %s, want %s", path, got, want)
		}
	}
}

func TestARealDifferenceMakesAGroupPatientUntilItAgreesAgain(t *testing.T) {
	g := newRig(t, "verify: 1")
	g.become(lazy)
	if got := g.getMarkdown("/shop/lazy"); strings.Contains(got.body, "Reviews") {
		t.Fatalf("the crawler waited for the second opinion: %q", got.body)
	}
	g.wantOpinions(1, "1 differs")
	difference := []string{`missing text: "Reviews"`}
	for _, got := range []reply{g.get("/shop/lazy"), g.getMarkdown("/shop/lazy")} {
		if got.Result != page.Hit || !strings.Contains(got.body, "Reviews") || !slices.Equal(got.Report.SecondOpinion, difference) {
			t.Errorf("got %q as %s, with %q", got.body, got.Result, got.Report.SecondOpinion)
		}
	}
	if groups := g.PatientGroups(); len(groups) != 1 || groups[0].Paths != "/shop/*" || groups[0].URL != testSite+"/shop/lazy" {
		t.Errorf("groups: %+v", groups)
	}

	// A page that was always right does not clear its group.
	if !g.isPatient("/shop/plain") {
		t.Error("a page of the group was rendered quickly")
	}
	g.wantOpinions(2, "2 differs")
	if g.isPatient("/blog/plain") {
		t.Error("a page of another group was rendered patiently")
	}
	g.wantOpinions(3, "1 agrees, 2 differs")

	g.show(drawn(mug + reviews))
	if !g.isPatient("/shop/lazy") || !slices.Equal(g.get("/shop/lazy").Report.SecondOpinion, difference) {
		t.Error("the page's next render was quick, or its report lost the difference")
	}
	g.wantOpinions(4, "2 agrees, 2 differs")
	if g.isPatient("/shop/lazy") || len(g.PatientGroups()) > 0 || g.get("/shop/lazy").Report.SecondOpinion != nil {
		t.Error("the group did not recover")
	}
}

func TestAStoredDifferenceOutlastsTheNodesMemory(t *testing.T) {
	g := newRig(t, "verify: 1")
	g.become(lazy)
	g.get("/lazy")
	g.wantOpinions(1, "1 differs")
	g.groups.mu.Lock()
	clear(g.groups.byKey)
	g.groups.mu.Unlock()
	if !g.isPatient("/lazy") {
		t.Error("a quick render replaced the patient one")
	}
	g.wantOpinions(2, "2 differs")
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
				kept := g.keepSnapshot(g.request("/lazy"), g.Store.Begin(), newer, false)
				kept.Close()
			},
			outcome: "differs", left: string(newer.Body),
		},
		"by timing out":   {spoil: func(s *page.Snapshot) { s.Report.Degraded = render.DegradedTimeout }, outcome: "inconclusive", left: mug},
		"by an error":     {spoil: func(s *page.Snapshot) { s.Status = 503 }, outcome: "inconclusive", left: mug},
		"by being broken": {spoil: func(s *page.Snapshot) { *s = *drawn(shell, noBundle) }, outcome: "inconclusive", left: mug},
		"by a panic":      {spoil: func(*page.Snapshot) { panic("a fault") }, outcome: "inconclusive", left: mug},
	} {
		t.Run(name, func(t *testing.T) {
			g := newRig(t, "verify: 1")
			patientRenders := 0
			g.become(func(job page.Job) *page.Snapshot {
				s := lazy(job)
				if job.Patient && c.spoil != nil {
					c.spoil(s)
				} else if job.Patient {
					if patientRenders++; patientRenders == 2 {
						c.meanwhile(g)
					}
				}
				return s
			})
			g.get("/lazy")
			g.wantOpinions(1, "1 "+c.outcome)
			var left []byte
			if r := g.request("/lazy"); g.find(r) != nil {
				left, _ = g.plain(r, g.find(r))
			}
			if string(left) != c.left {
				t.Errorf("the store holds %q", left)
			}
		})
	}
}

func TestAPatientSnapshotWaitsForARunningFill(t *testing.T) {
	g := newRig(t, "verify: 1")
	r := g.request("/lazy")
	r.Want.Markdown = true
	release := g.lockFills(r.flightKey(nil))
	g.become(lazy)
	g.get("/lazy")
	// The trial takes the flight of the HTML once it has its verdict, and then waits for that of the Markdown.
	for deadline := time.Now().Add(30 * time.Second); g.flights.Size() < 2 && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
	before := g.get("/lazy").body
	release()
	g.wantOpinions(1, "1 differs")
	if after := g.get("/lazy").body; before != mug || after != mug+reviews {
		t.Errorf("got %q during the fill, and %q after", before, after)
	}
}

func TestABlankQuickRenderGetsASecondOpinionToo(t *testing.T) {
	g := newRig(t, "verify: 1")
	g.become(func(job page.Job) *page.Snapshot {
		if job.Patient {
			return drawn(mug)
		}
		return with(drawn(""), func(s *page.Snapshot) { s.Report.Degraded = render.DegradedBlank })
	})
	g.get("/")
	g.wantOpinions(1, "1 differs")
	if got := g.get("/"); got.body != mug {
		t.Errorf("got %q", got.body)
	}
}

func TestARenderWithCredentialsIsNeverRepeated(t *testing.T) {
	g := newRig(t, "verify: 1", "headers: {safe_request: [Cookie, Authorization, X-Api-Key, Accept-Language]}")
	g.become(lazy)
	for _, name := range []string{"Cookie", "Authorization", "X-Api-Key", "Accept-Language"} {
		r := g.request("/" + name)
		r.Passed = page.Header{{Name: name, Value: "a=b"}}
		g.answer(r)
	}
	g.wantOpinions(1, "1 agrees")
	g.mu.Lock()
	defer g.mu.Unlock()
	if repeated := g.jobs[4:]; len(repeated) != 1 || !repeated[0].Header.Has("Accept-Language") || !repeated[0].Background {
		t.Errorf("repeated: %+v", repeated)
	}
}

func TestTrialsAreBoundedAndHoldUpNoCrawler(t *testing.T) {
	g := newRig(t, "verify: 1")
	started, finish := make(chan struct{}, 100), make(chan struct{})
	g.become(func(job page.Job) *page.Snapshot {
		if job.Patient {
			started <- struct{}{}
			<-finish
		}
		return lazy(job)
	})
	for i := range trialsAtOnce + trialsWaiting + 3 {
		if g.get(fmt.Sprint("/", i)); i < trialsAtOnce {
			<-started
		}
	}
	got := g.opinions(3)
	close(finish)
	if got != "3 skipped" {
		t.Errorf("second opinions: %q", got)
	}
	g.wantOpinions(21, "18 agrees, 3 skipped")
}

func TestGroupsAreBoundedRecheckedAndLapse(t *testing.T) {
	g, now := newRig(t, ""), time.Now()
	wrong := content.Verdict{Missing: []content.Item{{Kind: content.Text, Value: "x"}}, Intermittent: true}
	for i := range maxGroups + 10 {
		g.groups.differs(g.request(strings.Repeat("/a", i+1)), wrong, now.Add(time.Duration(i)))
	}
	if n := len(g.PatientGroups()); n != maxGroups || g.groups.plan(g.request("/a"), nil, now).patient {
		t.Errorf("%d groups, or the oldest has stayed", n)
	}

	r := g.request(strings.Repeat("/a", 20))
	if g.groups.plan(r, nil, now.Add(groupLife+time.Second)).patient {
		t.Error("a group outlived its time")
	}
	renders := 0
	for p := g.groups.plan(r, nil, now); p.patient && renders < 1000; p = g.groups.plan(r, nil, now) {
		if renders++; p.recheck != nil {
			g.groups.rechecked(p.recheck, true, now)
		}
	}
	if renders != 50 {
		t.Errorf("a fault that came at times was cleared after %d renders, want 5 rechecks at one in 10", renders)
	}
}
