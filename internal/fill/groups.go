package fill

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/content"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

const (
	maxGroups = 256
	// groupLife ends a group that has had no second opinion for so long.
	groupLife = 7 * 24 * time.Hour
	// minRecheckShare is the share of a patient group's renders that set off a
	// recheck, where render.verify is less.
	minRecheckShare = 0.1
	// agreementsIfIntermittent is how many rechecks must agree where the quick render
	// was wrong only at times. One could agree by chance.
	agreementsIfIntermittent = 5
)

// PatientGroup is a group of pages that are rendered patiently, because a second
// opinion found the quick render of one of them wrong.
type PatientGroup struct {
	Host, Dim  int
	Paths      string // such as /products/*
	URL        string // the page that differed
	Difference []string
	Since      time.Time
}

type groupKey struct {
	host, dim int
	paths     string
}

// groupOf puts together the pages that are likely to share a template: those of
// the same depth in the same top folder.
func groupOf(r *Request) groupKey {
	const maxFolder = 64
	url, _, _ := strings.Cut(r.URL, "?")
	parts := strings.Split(strings.TrimSuffix(url, "/"), "/")[3:] // after the scheme and the host
	for i, part := range parts {
		if i > 0 || len(parts) == 1 || len(part) > maxFolder || strings.ContainsAny(part, "0123456789") {
			parts[i] = "*"
		}
	}
	return groupKey{r.Host.ID, r.Key.Dim, "/" + strings.Join(parts, "/")}
}

type group struct {
	// example is the page that differed. Only a recheck of that page can make the
	// group quick again, since others in it may never have been wrong.
	example    *Request
	difference []string
	// At 0 agreementsNeeded the group is quick again. It is still remembered, or the
	// difference in a stored page's report would make it patient once more.
	agreementsNeeded int
	since, checked   time.Time
	rechecks         sampler
	rechecking       bool // a recheck is queued or running
}

// sampler picks a share of events by counting them, not by chance. Each event adds
// its share, in millionths, and the one that completes a whole is picked.
type sampler int

const million = 1_000_000

func (s *sampler) pick(share float64) bool {
	*s += sampler(math.Ceil(share * million))
	if *s < million {
		return false
	}
	*s -= million
	return true
}

// groups decides which renders are patient, and which get a second opinion.
type groups struct {
	mu       sync.Mutex
	byKey    map[groupKey]*group
	samplers map[groupKey]sampler // by samplerKey
}

// samplerKey is the same for all pages of a host in one dimension.
func samplerKey(r *Request) groupKey { return groupKey{host: r.Host.ID, dim: r.Key.Dim} }

func newGroups() *groups {
	return &groups{byKey: map[groupKey]*group{}, samplers: map[groupKey]sampler{}}
}

// plan is what second opinions ask of one render.
type plan struct {
	sample     bool     // it is to get a second opinion
	patient    bool     // its group is patient
	difference []string // for its report, if it is the group's example
	recheck    *Request // the example, if it is time to recheck that
}

// plan counts a render. cached is the page's stored copy, or nil.
func (gs *groups) plan(r *Request, cached *store.Variant, now time.Time) (p plan) {
	share := r.Rule.Render.Verify
	if share == 0 || r.Rule.Render.Events.WaitFor == config.WaitPatient {
		return p
	}
	key := groupOf(r)
	repeatable := !policy.MayIdentify(r.Passed) // nothing is rendered again with a visitor's credentials
	gs.mu.Lock()
	defer gs.mu.Unlock()
	g := gs.find(key, now)
	if g == nil && repeatable && cached != nil && len(cached.Report.SecondOpinion) > 0 {
		// Another node found this page wrong, or this one did before a restart.
		g = gs.add(key, &group{example: r.detach(), difference: cached.Report.SecondOpinion, agreementsNeeded: 1, since: now, checked: now, rechecks: million})
	}
	if g == nil || g.agreementsNeeded == 0 {
		if repeatable {
			s := gs.samplers[samplerKey(r)]
			p.sample = s.pick(share)
			gs.samplers[samplerKey(r)] = s
		}
		return p
	}
	p.patient = true
	if g.example.URL == r.URL {
		p.difference = g.difference
	}
	if !g.rechecking && g.rechecks.pick(max(share, minRecheckShare)) {
		g.rechecking, p.recheck = true, g.example
	}
	return p
}

// sampleNext gives the next render a second opinion, in the place of one that could not be compared.
func (gs *groups) sampleNext(r *Request) {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	gs.samplers[samplerKey(r)] = million - 1
}

func (gs *groups) find(key groupKey, now time.Time) *group {
	if g := gs.byKey[key]; g != nil && now.Sub(g.checked) < groupLife {
		return g
	}
	return nil
}

// add makes room by dropping the group that was checked longest ago, a quick one if there is any.
func (gs *groups) add(key groupKey, g *group) *group {
	if gs.byKey[key] == nil && len(gs.byKey) >= maxGroups {
		delete(gs.byKey, slices.MinFunc(slices.Collect(maps.Keys(gs.byKey)), func(a, b groupKey) int {
			x, y := gs.byKey[a], gs.byKey[b]
			return cmp.Or(min(x.agreementsNeeded, 1)-min(y.agreementsNeeded, 1), x.checked.Compare(y.checked))
		}))
	}
	gs.byKey[key] = g
	return g
}

// recordDifference makes the group of a page patient, and returns its paths.
func (gs *groups) recordDifference(r *Request, v content.Verdict, now time.Time) string {
	key := groupOf(r)
	gs.mu.Lock()
	defer gs.mu.Unlock()
	g := gs.find(key, now)
	if g == nil || g.agreementsNeeded == 0 {
		g = gs.add(key, &group{since: now})
	}
	g.example, g.difference, g.checked, g.agreementsNeeded = r.detach(), v.Lines(page.MaxReportLines), now, 1
	if v.Intermittent {
		g.agreementsNeeded = agreementsIfIntermittent
	}
	return key.paths
}

// recordRecheck ends a recheck, and reports whether that has made the group quick again.
func (gs *groups) recordRecheck(example *Request, agreed bool, now time.Time) (cleared bool) {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	g := gs.byKey[groupOf(example)]
	if g == nil {
		return false
	}
	g.rechecking = false
	if !agreed || g.agreementsNeeded == 0 || g.example.URL != example.URL {
		return false
	}
	g.agreementsNeeded--
	g.checked = now
	return g.agreementsNeeded == 0
}

// PatientGroups returns the groups of pages that this node has rendered patiently since a second opinion.
func (f *Filler) PatientGroups() []PatientGroup { return f.opinions.groups.patient(time.Now()) }

func (gs *groups) patient(now time.Time) (all []PatientGroup) {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	for key := range gs.byKey {
		if g := gs.find(key, now); g != nil && g.agreementsNeeded > 0 {
			all = append(all, PatientGroup{key.host, key.dim, key.paths, g.example.URL, g.difference, g.since})
		}
	}
	slices.SortFunc(all, func(a, b PatientGroup) int {
		return cmp.Or(a.Host-b.Host, strings.Compare(a.Paths, b.Paths), a.Dim-b.Dim)
	})
	return all
}
