package history

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"
)

// peerWait is how long a peer has to answer.
const peerWait = 5 * time.Second

// topic says what a question asks for. The numbers are sent to peers.
type topic uint8

const (
	topicVisits topic = iota
	topicSummary
	topicPages
	topicCoverage
	topicImpostors
	topicLastVisits
	topicTexts
	topics = iota
)

// question is what each node is asked.
type question struct {
	topic topic
	Filter
	limit  int      // of visits
	cursor cursor   // of visits
	step   int64    // of a summary, in microseconds
	texts  []uint64 // the ids whose texts are wanted
	recent bool     // look only at the latest visits; never sent
}

func (q *question) isQuick() bool { return q.recent || q.topic == topicTexts }

// part is one node's answer. The question's topic decides which fields are set.
type part struct {
	node    string
	problem string // why it lacks visits
	dropped int64
	visits  []foundVisit
	series  []*series
	counts  counts
	texts   map[uint64]string
}

func (s *snapshot) answer(p *part) {
	if s.question.topic != topicTexts {
		for _, count := range s.dropped {
			p.dropped += count.visits
		}
	}
	switch s.question.topic {
	case topicVisits:
		p.visits = s.listVisits(p.node)
	case topicSummary:
		p.series = s.summarise()
	case topicPages:
		p.counts = s.countPages()
	case topicCoverage:
		p.counts = s.countFetched()
	case topicImpostors:
		p.counts = s.countImpostors()
	case topicLastVisits:
		p.visits = s.lastVisits(p.node)
	case topicTexts:
		p.texts = map[uint64]string{}
		s.readTexts(s.question.texts, p.texts)
	}
}

// Answer answers a peer's question, from this node's file alone.
func (h *History) Answer(ctx context.Context, asked []byte) ([]byte, error) {
	q, err := decodeQuestion(asked)
	if err != nil {
		return nil, fmt.Errorf("a peer's question about visits cannot be read: %w", err)
	}
	p := h.answerHere(ctx, q)
	return encodePart(p), ctx.Err()
}

// askAll puts a question to this node and to every other gateway at once. It calls merge with
// each part, one at a time, and fails only if ctx ends.
func (h *History) askAll(ctx context.Context, q *question, merge func(*part)) (Gaps, error) {
	err := h.questions.take(ctx)
	if err != nil {
		return Gaps{}, err
	}
	defer h.questions.release()

	peers := h.gateways.current()
	parts := make(chan *part)
	go func() { parts <- h.answerHere(ctx, q) }()
	for _, id := range peers {
		go func() { parts <- h.askPeer(ctx, id, q) }()
	}
	gaps := Gaps{Missing: []MissingNode{}}
	for range len(peers) + 1 {
		p := <-parts
		merge(p)
		gaps.Dropped += p.dropped
		if p.problem != "" {
			gaps.Missing = append(gaps.Missing, MissingNode{p.node, p.problem})
		}
	}
	from, _ := q.period(h.options.Config().Crawlers.History.Keep)
	gaps.add(h.gateways.departed(append(slices.Clip(peers), h.node), from))
	return gaps, ctx.Err()
}

func (h *History) askPeer(ctx context.Context, id string, q *question) *part {
	ctx, cancel := context.WithTimeout(ctx, peerWait)
	defer cancel()
	answer, err := h.options.Peers.Ask(ctx, id, encodeQuestion(q))
	if err != nil {
		return &part{node: id, problem: "it did not reply: " + err.Error()}
	}
	p, err := decodePart(answer, id, q)
	if err != nil {
		return &part{node: id, problem: "its reply cannot be read: " + err.Error()}
	}
	return p
}

// add notes more missing nodes. Each is listed once, in order.
func (g *Gaps) add(missing []MissingNode) {
	g.Missing = append(g.Missing, missing...)
	slices.SortStableFunc(g.Missing, func(a, b MissingNode) int { return cmp.Compare(a.ID, b.ID) })
	g.Missing = slices.CompactFunc(g.Missing, func(a, b MissingNode) bool { return a.ID == b.ID })
}

// findTexts looks for texts in this node's file, and asks the peers for the rest.
func (h *History) findTexts(ctx context.Context, ids []uint64, gaps *Gaps) (map[uint64]string, error) {
	texts := map[uint64]string{}
	if h.writer != nil {
		// If this fails, so will the question below, which then says why.
		_ = h.read(ctx, &question{topic: topicTexts}, func(s *snapshot) { s.readTexts(ids, texts) })
	}
	unknown := slices.DeleteFunc(slices.Clone(ids), func(id uint64) bool { return texts[id] != "" })
	for some := range slices.Chunk(unknown, maxItems) {
		more, err := h.askAll(ctx, &question{topic: topicTexts, Filter: Filter{From: time.Now()}, texts: some}, func(p *part) {
			for id, text := range p.texts {
				texts[id] = text
			}
		})
		if err != nil {
			return nil, err
		}
		gaps.add(more.Missing)
	}
	return texts, nil
}
