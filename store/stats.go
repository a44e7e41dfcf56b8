package store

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

// Stats is cheap enough for every scrape.
func (s *Store) Stats() Stats {
	memory, copies, bucket := s.hot.Stats(), s.copies.Stats(), s.bucket.Stats()
	stats := Stats{
		Index: "embedded", IndexUp: !s.db.Failing(), IndexRebuilds: s.db.Rebuilds(), Purges: len(s.history.Marks()),

		HotPages: memory.Pages, MemoryBytes: memory.Bytes, MemoryLimit: s.settings.MemoryLimit,
		OpenFiles: memory.FDs, Mappings: memory.Mappings, MemoryEvictions: memory.Evictions,

		DiskLimit: s.settings.MaxSize, DiskEvictions: copies.Evicted, DiskErrors: copies.DiskErrors, DamagedFiles: copies.Damaged,

		S3: s.bucket != nil, S3Queued: bucket.Queued, S3Owed: bucket.Unsent,
		S3Uploaded: bucket.Uploaded, S3Dropped: bucket.Dropped, S3Errors: bucket.Errors,
	}
	stats.DiskBytes, _ = s.files.Used()
	if s.follower != nil {
		stats.Index, stats.IndexUp, stats.PurgeDoubt = "redis", s.follower.Up(), s.follower.Doubt()
	}
	return stats
}
