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
	// groupLife ends a group that no trial has judged for so long.
	groupLife = 7 * 24 * time.Hour
	// leastRecheck is the share of a patient group's renders that have it tried
	// again, where render.verify is less.
	leastRecheck = 0.1
	// luckyRuns is how often in a row the two must agree where the quick render was
	// wrong only at times.
	luckyRuns = 5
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
	// witness is the page that differed. Only that one can clear the group, since
	// others in it may never have been wrong.
	witness    *Request
	difference []string
	// owed counts the agreements that are still needed. At 0 the group is quick
	// again, and is remembered only so that its stored reports do not revive it.
	owed          int
	since, judged time.Time
	rechecks      tally
	onTrial       bool
}

// tally picks a share of events by counting them, not by chance. It is in millionths.
type tally int

const wholeTally = 1_000_000

func (t *tally) due(share float64) bool {
	if *t += tally(math.Ceil(share * wholeTally)); *t < wholeTally {
		return false
	}
	*t -= wholeTally
	return true
}

// groups decides which renders are patient, and which get a second opinion.
type groups struct {
	mu      sync.Mutex
	byKey   map[groupKey]*group
	samples map[groupKey]tally // by host and dimension alone
}

func newGroups() *groups {
	return &groups{byKey: map[groupKey]*group{}, samples: map[groupKey]tally{}}
}

// plan is what second opinions ask of one render.
type plan struct {
	sample     bool     // it is to get one
	patient    bool     // its group is patient
	difference []string // for its report, if it is the group's witness
	recheck    *Request // the witness, if it is time to try that again
}

// plan counts a render. held is the page's stored copy, or nil.
func (gs *groups) plan(r *Request, held *store.Variant, now time.Time) (p plan) {
	share := r.Rule.Render.Verify
	if share == 0 || r.Rule.Render.Events.WaitFor == config.WaitPatient {
		return p
	}
	key, repeatable := groupOf(r), !policy.MayIdentify(r.Passed)
	gs.mu.Lock()
	defer gs.mu.Unlock()
	g := gs.find(key, now)
	if g == nil && repeatable && held != nil && len(held.Report.SecondOpinion) > 0 {
		// Another node found this page wrong, or this one did before a restart.
		g = gs.add(key, &group{witness: r.detach(), difference: held.Report.SecondOpinion, owed: 1, since: now, judged: now, rechecks: wholeTally})
	}
	if g == nil || g.owed == 0 {
		if key.paths = ""; repeatable {
			count := gs.samples[key]
			p.sample = count.due(share)
			gs.samples[key] = count
		}
		return p
	}
	p.patient = true
	if g.witness.URL == r.URL {
		p.difference = g.difference
	}
	if !g.onTrial && g.rechecks.due(max(share, leastRecheck)) {
		g.onTrial, p.recheck = true, g.witness
	}
	return p
}

// passOn gives a render's turn for a second opinion to the next one.
func (gs *groups) passOn(r *Request) {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	gs.samples[groupKey{host: r.Host.ID, dim: r.Key.Dim}] = wholeTally - 1
}

func (gs *groups) find(key groupKey, now time.Time) *group {
	if g := gs.byKey[key]; g != nil && now.Sub(g.judged) < groupLife {
		return g
	}
	return nil
}

func (gs *groups) add(key groupKey, g *group) *group {
	if gs.byKey[key] == nil && len(gs.byKey) >= maxGroups {
		delete(gs.byKey, slices.MinFunc(slices.Collect(maps.Keys(gs.byKey)), func(a, b groupKey) int {
			x, y := gs.byKey[a], gs.byKey[b]
			return cmp.Or(min(x.owed, 1)-min(y.owed, 1), x.judged.Compare(y.judged))
		}))
	}
	gs.byKey[key] = g
	return g
}

// differs makes the group of a page patient, and returns its paths.
func (gs *groups) differs(r *Request, v content.Verdict, now time.Time) string {
	key := groupOf(r)
	gs.mu.Lock()
	defer gs.mu.Unlock()
	g := gs.find(key, now)
	if g == nil || g.owed == 0 {
		g = gs.add(key, &group{since: now})
	}
	g.witness, g.difference, g.judged, g.owed = r.detach(), v.Lines(page.MaxReportLines), now, 1
	if v.Intermittent {
		g.owed = luckyRuns
	}
	return key.paths
}

// rechecked ends the trial of a group's witness, and reports whether that has made the group quick again.
func (gs *groups) rechecked(witness *Request, agreed bool, now time.Time) (cleared bool) {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	g := gs.byKey[groupOf(witness)]
	if g == nil {
		return false
	}
	g.onTrial = false
	if !agreed || g.owed == 0 || g.witness.URL != witness.URL {
		return false
	}
	g.owed--
	g.judged = now
	return g.owed == 0
}

// PatientGroups returns the groups of pages that this node has rendered patiently since a second opinion.
func (f *Filler) PatientGroups() (all []PatientGroup) {
	gs, now := f.groups, time.Now()
	gs.mu.Lock()
	defer gs.mu.Unlock()
	for key := range gs.byKey {
		if g := gs.find(key, now); g != nil && g.owed > 0 {
			all = append(all, PatientGroup{key.host, key.dim, key.paths, g.witness.URL, g.difference, g.since})
		}
	}
	slices.SortFunc(all, func(a, b PatientGroup) int {
		return cmp.Or(a.Host-b.Host, strings.Compare(a.Paths, b.Paths), a.Dim-b.Dim)
	})
	return all
}
