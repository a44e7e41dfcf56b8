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

// askAll puts a question to this node and to every other gateway.
func (h *History) askAll(ctx context.Context, q *question, merge func(*part)) (Gaps, error) {
	nodes := append(slices.Clip(h.gateways.current()), h.node)
	gaps, err := h.ask(ctx, nodes, q, merge)
	from, _ := q.period(h.options.Config().Crawlers.History.Keep)
	gaps.add(h.gateways.departed(nodes, from))
	return gaps, err
}

// ask puts a question to the nodes at once. It calls merge with each part, one at a time, and fails only if ctx ends.
func (h *History) ask(ctx context.Context, nodes []string, q *question, merge func(*part)) (Gaps, error) {
	err := h.questions.take(ctx)
	if err != nil {
		return Gaps{}, err
	}
	defer h.questions.release()

	parts := make(chan *part)
	for _, id := range nodes {
		go func() { parts <- h.askNode(ctx, id, q) }()
	}
	gaps := Gaps{Missing: []MissingNode{}}
	for range nodes {
		p := <-parts
		merge(p)
		gaps.Dropped += p.dropped
		if p.problem != "" {
			gaps.add([]MissingNode{{p.node, p.problem}})
		}
	}
	return gaps, ctx.Err()
}

func (h *History) askNode(ctx context.Context, id string, q *question) *part {
	if id == h.node {
		return h.answerHere(ctx, q)
	}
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
