package history

import (
	"fmt"
	"math"
	"time"

	"github.com/pagekiln/pagekiln/internal/codec"
	"github.com/pagekiln/pagekiln/internal/crawler"
)

// wireVersion begins each question, part and cursor. docs/formats.md has their forms.
const wireVersion = 1

// maxSeries allows for every crawler with every verdict.
const maxSeries = 4 * crawler.Most

func writeList[T any](w *codec.Writer, list []T, write func(T)) {
	w.Len(len(list))
	for _, item := range list {
		write(item)
	}
}

func writeInts(w *codec.Writer, values ...int64) {
	for _, v := range values {
		w.Int(v)
	}
}

func writeTexts(w *codec.Writer, texts ...string) {
	for _, text := range texts {
		w.Text(text)
	}
}

func newWireReader(data []byte) (*codec.Reader, error) {
	r := codec.NewReader(data)
	version := r.Uint()
	if version != wireVersion {
		return nil, fmt.Errorf("it has version %d, and this node knows version %d", version, wireVersion)
	}
	return r, nil
}

func encodeQuestion(q *question) []byte {
	w := &codec.Writer{}
	w.Uint(wireVersion)
	w.Uint(uint64(q.topic))
	w.Int(int64(q.HostID))
	w.Texts(q.Crawlers)
	writeList(w, q.Purposes, func(p crawler.Purpose) { w.Text(string(p)) })
	writeList(w, q.Verdicts, func(v crawler.Verdict) { w.Text(string(v)) })
	writeList(w, q.Statuses, func(status int) { w.Int(int64(status)) })
	w.Text(q.URL)
	w.Time(q.From)
	w.Time(q.To)
	w.Len(q.limit)
	q.cursor.write(w)
	w.Int(q.step)
	writeList(w, q.texts, w.Word)
	return w.Data
}

func decodeQuestion(data []byte) (*question, error) {
	r, err := newWireReader(data)
	if err != nil {
		return nil, err
	}
	q := &question{
		topic: topic(r.Below(topics)),
		Filter: Filter{
			HostID: int(r.Int()), Crawlers: r.Texts(),
			Purposes: codec.List(r, func() crawler.Purpose { return crawler.Purpose(r.Text()) }),
			Verdicts: codec.List(r, func() crawler.Verdict { return crawler.Verdict(r.Text()) }),
			Statuses: codec.List(r, func() int { return int(r.Int()) }),
			URL:      r.Text(), From: r.Time(), To: r.Time(),
		},
		limit: int(r.Below(maxItems + 2)), cursor: readCursor(r), step: r.Int(), texts: codec.List(r, r.Word),
	}
	if q.topic == topicVisits && q.limit == 0 || q.topic == topicSummary && q.steps() == 0 || len(q.texts) > maxItems {
		r.Fail()
	}
	return q, r.Finish()
}

func encodePart(p *part) []byte {
	w := &codec.Writer{}
	w.Uint(wireVersion)
	w.Text(p.problem)
	w.Int(p.dropped)
	writeList(w, p.visits, func(v foundVisit) {
		writeInts(w, v.row, v.Visits, v.Time.UnixMicro(), int64(v.HostID), int64(v.DimensionID), int64(v.Status), int64(math.Round(v.TookMS*1000)))
		writeTexts(w, v.Crawler, string(v.Purpose), string(v.Verdict), v.UserAgent, v.URL, v.Source, v.Cache, v.Tier, v.Reason, v.Network)
		w.Bool(v.CostRender)
	})
	writeList(w, p.series, func(s *series) {
		writeTexts(w, s.crawler, string(s.verdict), string(s.purpose))
		w.Int(s.last)
		for _, step := range s.steps {
			writeInts(w, step.visits, step.hits, step.renders, step.took)
			writeInts(w, step.statuses[1:]...)
		}
	})
	writeCounts(w, &p.counts)
	w.Len(len(p.texts))
	for _, text := range p.texts {
		w.Text(text)
	}
	return w.Data
}

// decodePart reads node's answer to q.
func decodePart(data []byte, node string, q *question) (*part, error) {
	r, err := newWireReader(data)
	if err != nil {
		return nil, err
	}
	p := &part{node: node, problem: string(appendStored(nil, r.Bytes(), maxNoteLength)), dropped: r.Int(), texts: map[uint64]string{}}
	for range r.Below(maxItems + 2) {
		p.visits = append(p.visits, readFoundVisit(r, node))
	}
	for range r.Below(maxSeries) {
		p.series = append(p.series, readSeries(r, q.steps()))
	}
	p.counts = readCounts(r)
	for range r.Below(uint64(len(q.texts)) + 1) {
		text := r.Bytes()
		p.texts[textID(text)] = string(text)
	}
	return p, r.Finish()
}

// readTime refuses a time that JSON cannot hold.
func readTime(r *codec.Reader) int64 {
	microseconds := r.Int()
	year := time.UnixMicro(microseconds).UTC().Year()
	if year < 0 || year > 9999 {
		r.Fail()
	}
	return microseconds
}

func readFoundVisit(r *codec.Reader, node string) foundVisit {
	return foundVisit{row: r.Int(), LastVisit: LastVisit{Visits: r.Int(), Visit: Visit{
		Time: timeOf(readTime(r)), HostID: int(r.Int()), DimensionID: int(r.Int()), Status: int(r.Int()), TookMS: float64(r.Int()) / 1000,
		Crawler: r.Text(), Purpose: crawler.Purpose(r.Text()), Verdict: crawler.Verdict(r.Text()), UserAgent: r.Text(), URL: r.Text(),
		Source: r.Text(), Cache: r.Text(), Tier: r.Text(), Reason: r.Text(), Network: r.Text(), CostRender: r.Bool(), Node: node,
	}}}
}

func readSeries(r *codec.Reader, steps int) *series {
	s := &series{claimant{r.Text(), crawler.Verdict(r.Text())}, crawler.Purpose(r.Text()), readTime(r), nil}
	if s.crawler == "" { // as it is after any fault
		r.Fail()
		return s
	}
	for range steps {
		s.steps = append(s.steps, sums{r.Int(), r.Int(), r.Int(), r.Int(), [6]int64{0, r.Int(), r.Int(), r.Int(), r.Int(), r.Int()}})
	}
	return s
}

// writeCounts sends of each kind only what a list of pages or impostors shows.
func writeCounts(w *codec.Writer, t *counts) {
	var kinds []*kind
	places := make([]int, len(t.kinds))
	for c := range t.all {
		if places[c.kind] == 0 {
			kinds = append(kinds, t.kinds[c.kind])
			places[c.kind] = len(kinds)
		}
	}
	w.Bool(t.truncated)
	writeList(w, kinds, func(k *kind) {
		writeInts(w, int64(k.host), int64(k.status))
		w.Text(k.crawler)
	})
	w.Len(t.used)
	for c := range t.all {
		w.Word(c.id)
		w.Int(c.last)
		w.Uint(uint64(c.visits))
		w.Len(places[c.kind] - 1)
	}
}

func readCounts(r *codec.Reader) counts {
	t := counts{truncated: r.Bool()}
	kinds := codec.List(r, func() *kind { return &kind{host: int(r.Int()), status: int(r.Int()), crawler: r.Text()} })
	t.kinds = append([]*kind{nil}, kinds...)
	for range r.Below(maxCounted + 1) {
		t.add(count{r.Word(), readTime(r), uint32(r.Below(1 << 32)), uint32(r.Below(uint64(len(kinds)))) + 1})
	}
	return t
}
