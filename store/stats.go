package store

import (
	"sync"
	"sync/atomic"
	"time"
)

// Stats describes the store on this node. Counts run from its start.
type Stats struct {
	Index   string // "embedded" or "redis"
	IndexUp bool   // Redis answers, or the embedded index can be written
	// PurgeDoubt says why this node may not know of every purge. It is empty on a healthy one.
	PurgeDoubt string

	HotPages    int64
	MemoryBytes int64 // charged to storage.memory_limit
	MemoryLimit int64
	OpenFiles   int
	Mappings    int

	DiskBytes int64
	DiskLimit int64 // 0: none

	MemoryEvictions uint64 // bodies
	DiskEvictions   uint64 // entries
	DiskErrors      uint64 // writes that failed
	DamagedFiles    uint64 // found missing or corrupt
	IndexRebuilds   uint64

	Purges int // remembered

	S3         bool
	S3Queued   int // pages waiting to be sent
	S3Owed     int // purges and removals waiting to be sent
	S3Uploaded uint64
	S3Dropped  uint64 // because the queue was full
	S3Errors   uint64
}

type counts struct{ evicted, diskErrors, damaged atomic.Uint64 }

// Stats is cheap enough for every scrape.
func (s *Store) Stats() Stats {
	m := s.memory
	stats := Stats{
		Index: "embedded", IndexUp: !s.db.failing.Load(),
		HotPages: m.table.pages.Load(), MemoryBytes: m.spent() + m.draining.Load(), MemoryLimit: m.limit,
		DiskBytes: s.files.used.Load(), DiskLimit: s.config.MaxSize,
		MemoryEvictions: m.evicted.Load(), DiskEvictions: s.counts.evicted.Load(),
		DiskErrors: s.counts.diskErrors.Load(), DamagedFiles: s.counts.damaged.Load(),
		IndexRebuilds: s.db.rebuilds.Load(), Purges: len(s.ledger.snapshot()),
	}
	m.mu.Lock()
	stats.OpenFiles, stats.Mappings = m.fds, len(m.queue)+len(m.guests)+len(m.retired)
	m.mu.Unlock()
	if s.shared != nil {
		stats.Index, stats.IndexUp = "redis", s.shared.conn.Up() && *s.logError.Load() == nil
		stats.PurgeDoubt = s.purgeDoubt()
	}
	if b := s.bucket; b != nil {
		stats.S3, stats.S3Owed = true, b.outbox.count()+b.withdrawn.count()
		stats.S3Uploaded, stats.S3Dropped, stats.S3Errors = b.uploaded.Load(), b.dropped.Load(), b.failed.Load()
		for _, queue := range b.queues {
			stats.S3Queued += len(queue)
		}
	}
	return stats
}

// warnings remembers when each message, of a fixed few, was last logged.
type warnings struct {
	sync.Mutex
	last map[string]time.Time
}

// warn logs a fault, but not again for ten seconds: faults come once a request.
func (s *Store) warn(message string, cause error) {
	s.warnings.Lock()
	defer s.warnings.Unlock()
	if time.Since(s.warnings.last[message]) > 10*time.Second {
		s.warnings.last[message] = time.Now()
		s.log.Warn(message, "error", cause)
	}
}

func (s *Store) diskFault(cause error) {
	s.counts.diskErrors.Add(1)
	s.warn("cannot write to the cache folder; pages are kept in memory only", cause)
}
