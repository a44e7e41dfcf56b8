package problems

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/codec"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/work"
)

// Peers reaches the other nodes of a cluster.
type Peers interface {
	// Others returns the eg_ids of the other members that are up, whatever their roles.
	Others() []string
	// Ask reaches that node's Book.Answer. It returns when ctx ends.
	Ask(ctx context.Context, id string, question []byte) ([]byte, error)
}

const (
	// questionPrefix names the version too. A release that knows only the history's questions refuses it.
	questionPrefix = "problems 1\n"
	pullInterval   = time.Second / 2
	peerWait       = 5 * time.Second
	replyBytes     = 256 << 10 // one entry may go past it
)

// IsQuestion reports whether a peer's question is for Answer.
func IsQuestion(question []byte) bool { return bytes.HasPrefix(question, []byte(questionPrefix)) }

// Answer gives a peer the entries that have changed since the place in this node's sequence that it names.
// Those include what this node has copied, so the entries of a node that is gone still reach every other.
func (b *Book) Answer(ctx context.Context, question []byte) ([]byte, error) {
	r := codec.NewReader(bytes.TrimPrefix(question, []byte(questionPrefix)))
	changes := reply{sequence: r.Int()}
	err := r.Finish()
	if err != nil {
		return nil, fmt.Errorf("a peer's question about problems cannot be read: %w", err)
	}
	if b.keeper != nil {
		after := changes.sequence
		err = b.peek(ctx, func(f *file) { changes = f.changesAfter(after) })
	}
	return changes.encode(), err
}

func (f *file) changesAfter(sequence int64) reply {
	if sequence > f.SQL("SELECT max(sequence) FROM renders").Number() {
		sequence = 0 // the file was replaced, and the clock may have been set back
	}
	changes, size := reply{sequence: sequence}, 0
	for row := range f.SQL("SELECT " + entryColumns + ", sequence FROM renders WHERE sequence > ? ORDER BY sequence").Int(sequence).Rows {
		if size >= replyBytes {
			changes.more = true
			break
		}
		e := readEntry(row)
		changes.entries, changes.sequence = append(changes.entries, e), row.ColumnInt64(10)
		size += len(e.url) + len(e.facts) + len(e.own) + len(e.failure) + len(e.links)
		f.PauseIfDue()
	}
	return changes
}

// followPeers runs until ctx ends. Each peer is asked by a goroutine of its own, so a slow one holds up no other.
func (b *Book) followPeers(ctx context.Context) {
	pulling := map[string]chan struct{}{} // each is closed when its pull ends
	work.Every(ctx, pullInterval, nil, func() {
		for id, ended := range pulling {
			select {
			case <-ended:
				delete(pulling, id)
			default:
			}
		}
		for _, id := range b.options.Peers.Others() {
			if pulling[id] != nil {
				continue
			}
			ended := make(chan struct{})
			pulling[id] = ended
			b.workers.Go(func() {
				defer close(ended)
				err := b.pull(ctx, id)
				if err != nil {
					// A peer that is starting or stopping refuses, as does an older release. The next pull makes up for it.
					b.options.Log.Debug("a peer's problems cannot be copied", "peer", id, "error", err)
				}
			})
		}
	})
}

// pull copies what has changed on a peer.
func (b *Book) pull(ctx context.Context, id string) error {
	for {
		var sequence int64
		c := b.options.Config()
		err := b.peek(ctx, func(f *file) {
			sequence = f.SQL("SELECT sequence FROM peers WHERE eg_id = ? AND hosts = ?").Text(id).Int(hashOfHosts(c)).Number()
		})
		if err != nil {
			return err
		}
		changes, err := b.ask(ctx, id, sequence)
		if err != nil || len(changes.entries) == 0 {
			return err
		}
		err = b.keepChanges(ctx, c, id, changes)
		if err != nil || !changes.more {
			return err
		}
	}
}

// hashOfHosts changes when a reload adds a host or a dimension. Its entries were passed over until then, so the pull begins again.
func hashOfHosts(c *config.Config) (sum int64) {
	for _, host := range c.Hosts {
		sum += hashOf(host.ID, fmt.Sprint(host.DimensionIDs(nil)))
	}
	return sum
}

func (b *Book) ask(ctx context.Context, id string, sequence int64) (reply, error) {
	ctx, cancel := context.WithTimeout(ctx, peerWait)
	defer cancel()
	question := codec.Writer{Data: []byte(questionPrefix)}
	question.Int(sequence)
	data, err := b.options.Peers.Ask(ctx, id, question.Data)
	if err != nil {
		return reply{}, err
	}
	return decodeReply(data)
}

func (b *Book) keepChanges(ctx context.Context, c *config.Config, id string, changes reply) error {
	expired := time.Now().Add(-c.Problems.Keep).UnixMicro()
	for some := range slices.Chunk(changes.entries, int(batchOf(c))) {
		err := b.grow(ctx, func(f *file) {
			for _, e := range some {
				host := f.config.HostByID(e.host)
				if e.renderedAt >= expired && host != nil && host.DimensionByID(e.dim) != nil {
					f.merge(f.loadRender(e.page(), e.dim), e)
				}
				f.PauseIfDue()
			}
		})
		if err != nil {
			return err
		}
	}
	return b.change(ctx, func(f *file) {
		f.SQL("INSERT OR REPLACE INTO peers VALUES (?, ?, ?)").Text(id).Int(changes.sequence, hashOfHosts(c)).Run()
		// A peer that is forgotten and comes back is only asked for everything again.
		f.SQL("DELETE FROM peers WHERE sequence < ? AND eg_id != ?").Int(expired).Text(id).Run()
	})
}
