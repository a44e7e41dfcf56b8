package history

import (
	"cmp"
	"context"
	"slices"

	"github.com/pagekiln/pagekiln/internal/crawler"
)

const (
	// maxItems bounds the visits or texts in one node's answer.
	maxItems = 5000
	// recentDepth is how many of the latest visits Recent looks through.
	recentDepth = 250_000
)

// foundVisit is a visit with its row on its node.
type foundVisit struct {
	LastVisit
	row int64
}

func (v *foundVisit) position() position { return position{v.Time.UnixMicro(), v.row} }

func newestFirst(a, b foundVisit) int {
	return cmp.Or(b.Time.Compare(a.Time), cmp.Compare(a.Node, b.Node), cmp.Compare(b.row, a.row))
}

// Visits lists the cluster's visits, newest first, and at most 5,000 at a time. after is "" or an earlier answer's Cursor.
func (h *History) Visits(ctx context.Context, f Filter, after string, limit int) (VisitList, error) {
	from, err := parseCursor(after)
	if err != nil {
		return VisitList{}, err
	}
	limit = min(max(limit, 1), maxItems)
	var found []foundVisit
	var answered []string
	// One more than the limit shows whether the list goes on.
	gaps, err := h.askAll(ctx, &question{topic: topicVisits, Filter: f, limit: limit + 1, cursor: from}, func(p *part) {
		found = append(found, p.visits...)
		slices.SortFunc(found, newestFirst)
		found = found[:min(len(found), limit+1)]
		if p.problem == "" || len(p.visits) > 0 {
			answered = append(answered, p.node)
		}
	})
	list := VisitList{Gaps: gaps}
	if len(found) > limit {
		found = found[:limit]
		list.Cursor = from.past(found, answered).String()
	}
	list.Items = plainVisits(found)
	return list, err
}

// Recent returns this node's own latest visits, newest first. url may be "". It is cheap, as it does not look far back.
func (h *History) Recent(ctx context.Context, url string, limit int) []Visit {
	q := &question{topic: topicVisits, Filter: Filter{URL: url}, limit: min(max(limit, 1), maxItems), recent: true}
	return plainVisits(h.answerHere(ctx, q).visits)
}

func plainVisits(found []foundVisit) []Visit {
	visits := make([]Visit, len(found))
	for i := range found {
		visits[i] = found[i].Visit
	}
	return visits
}

func (s *snapshot) listVisits(node string) (visits []foundVisit) {
	limit := s.question.limit
	below, hasCursor := s.question.cursor[node]
	if hasCursor && below.time < s.to {
		s.to = below.time + 1
	}
	var newest, chosen []record
	seen := 0
	for b, newestInBlock := range s.blocks {
		if len(newest) == limit && newestInBlock < newest[limit-1].time || s.question.recent && seen >= recentDepth {
			break
		}
		seen += b.len()
		chosen = s.choose(b, chosen)
		chosen = slices.DeleteFunc(chosen, func(r record) bool { return hasCursor && r.compare(below) >= 0 })
		if len(chosen) > 0 {
			slices.Reverse(chosen) // nearly sorts them
			newest = append(newest, chosen...)
			slices.SortFunc(newest, func(a, b record) int { return b.compare(a.position) })
			newest = newest[:min(len(newest), limit)]
		}
	}
	for _, r := range newest {
		visits = append(visits, s.readVisit(r, node))
	}
	return visits
}

func (s *snapshot) readVisit(r record, node string) foundVisit {
	k := s.kinds[r.kind]
	v := Visit{
		Time: timeOf(r.time), Crawler: k.crawler, Purpose: k.purpose, Verdict: k.verdict, HostID: k.host, DimensionID: k.dimension,
		Status: k.status, Source: k.source, Cache: k.cache, Tier: k.tier, Reason: k.reason,
		TookMS: float64(r.took) / 1000, CostRender: k.costRender, Node: node,
	}
	query := s.SQL("SELECT (SELECT text FROM texts WHERE id = url), (SELECT text FROM texts WHERE id = agent), network FROM visit_rows WHERE id = ?")
	for row := range query.Int(r.row).Rows {
		v.URL, v.UserAgent, v.Network = row.ColumnText(0), row.ColumnText(1), row.ColumnText(2)
	}
	return foundVisit{LastVisit{Visit: v}, r.row}
}

// claimant is all who came in one crawler's name and had one verdict.
type claimant struct {
	crawler string
	verdict crawler.Verdict
}

// LastVisits returns each crawler's latest visit to f.URL.
func (h *History) LastVisits(ctx context.Context, f Filter) (LastVisitList, error) {
	var found []foundVisit
	gaps, err := h.askAll(ctx, &question{topic: topicLastVisits, Filter: f}, func(p *part) { found = append(found, p.visits...) })
	slices.SortFunc(found, newestFirst)
	list := LastVisitList{Items: []LastVisit{}, Gaps: gaps}
	places := map[claimant]int{}
	for _, v := range found {
		who := claimant{v.Crawler, v.Verdict}
		place, listed := places[who]
		if listed {
			list.Items[place].Visits += v.Visits
			continue
		}
		places[who] = len(list.Items)
		list.Items = append(list.Items, v.LastVisit)
	}
	return list, err
}

// claimants numbers the claimants of the chosen kinds. It returns each kind's number, and how many there are.
func (s *snapshot) claimants() (ofKind []int, count int) {
	numbers := map[claimant]int{}
	ofKind = make([]int, len(s.kinds))
	for id, k := range s.kinds {
		if !s.chosen[id] {
			continue
		}
		who := claimant{k.crawler, k.verdict}
		_, known := numbers[who]
		if !known {
			numbers[who] = len(numbers)
		}
		ofKind[id] = numbers[who]
	}
	return ofKind, len(numbers)
}

func (s *snapshot) lastVisits(node string) (visits []foundVisit) {
	claimantOf, claimants := s.claimants()
	latest, counts := make([]record, claimants), make([]int64, claimants)
	for records := range s.records {
		for _, r := range records {
			who := claimantOf[r.kind]
			if counts[who] == 0 || r.compare(latest[who].position) > 0 {
				latest[who] = r
			}
			counts[who]++
		}
	}
	for who, count := range counts {
		if count > 0 {
			v := s.readVisit(latest[who], node)
			v.Visits = count
			visits = append(visits, v)
		}
	}
	return visits
}
