// Package history keeps crawlers' visits in an SQLite file, and answers questions about them.
//
// Add puts a visit in a buffer (buffer.go). One goroutine moves the buffers to the file (writer.go), as
// rows for people to read and as packed blocks (block.go). A question scans the blocks of each node
// (snapshot.go), and the asked node merges the parts (cluster.go). schema.sql has the tables.
//
// It imports sqlfile, config, telemetry and leaf packages.
package history

import (
	"context"
	"log/slog"
	"path/filepath"
	"sync"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
	"github.com/pagekiln/pagekiln/internal/telemetry"
)

// Options configures a History.
type Options struct {
	// Config returns the configuration in force. keep and max_size follow reloads.
	Config func() *config.Config
	Log    *slog.Logger
	Peers  Peers // nil on a single node
	// ReadSitemaps calls each, one call at a time, with the normalised URL of every page in the host's sitemaps.
	ReadSitemaps func(ctx context.Context, host *config.Host, each func(url string)) SitemapReading
}

// Peers reaches the other gateways of a cluster.
type Peers interface {
	// Gateways returns the eg_ids of the other members that have the gateway role, up or down.
	Gateways() []string
	// Ask reaches that node's History.Answer. It returns when ctx ends.
	Ask(ctx context.Context, id string, question []byte) ([]byte, error)
}

// These bound the memory and the processor time that questions take.
const (
	maxQuestions = 6 // that this node merges at once
	maxScans     = 2 // of its file at once, for itself and its peers; Recent has as many again
)

// History is one node's record of visits. It is safe for concurrent use.
type History struct {
	options  Options
	node     string
	writer   *writer // nil if the history is off
	gateways *knownGateways
	readings sitemapReadings

	questions, scans, recentScans slots

	running context.Context // ends at Close
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// New never fails: a file that cannot be used shows in Stats. The file is made at the first visit.
func New(o Options) *History {
	cfg := o.Config()
	h := &History{
		options: o, node: cfg.NodeID, gateways: newKnownGateways(o.Peers),
		questions: make(slots, maxQuestions), scans: make(slots, maxScans), recentScans: make(slots, maxScans),
	}
	h.running, h.stop = context.WithCancel(context.Background())
	if cfg.Crawlers.History.Enabled {
		h.writer = newWriter(o, filepath.Join(cfg.Storage.StatePath, "history.db"), h.gateways)
		h.workers.Go(func() { h.writer.run(h.running) })
	}
	return h
}

// Add records the visit of a crawler, so e.Crawler must be set. It never waits for I/O, and allocates only
// while its buffers grow. Callers that run at once should pass different stripes.
func (h *History) Add(stripe int, e *telemetry.Event) {
	if h.writer != nil {
		h.writer.buffers.add(stripe, e)
	}
}

// Close writes what is pending, and closes the file.
func (h *History) Close() {
	h.readings.mu.Lock() // so that no reading starts during Wait
	h.stop()
	h.readings.mu.Unlock()
	h.workers.Wait()
}

// Stats describes this node's history.
func (h *History) Stats() Stats {
	w := h.writer
	if w == nil {
		return Stats{}
	}
	return Stats{
		Enabled: true, Bytes: sqlfile.DiskBytes(w.keeper.Path), Written: w.written.Load(), Dropped: w.failed.Load() + w.buffers.counted(), Warning: w.keeper.Warning(),
	}
}

// slots limits how many do something at once.
type slots chan struct{}

func (s slots) take(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s slots) release() { <-s }
