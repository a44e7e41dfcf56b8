// Package store keeps pages: in a hot tier of mapped memory, in dated files on
// disk, in an index (embedded, or shared through Redis) and in S3.
//
// A hit is Hot, Variant.Pin and Body.Release. Lookup and Load stand behind the
// first two. A fill is Begin, then Put. docs/storage.md explains the design.
//
// This package only puts the steps in order. Each is done by an inner package,
// which has its own state: docs/architecture.md has their map.
package store

import (
	"cmp"
	"context"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store/internal/compress"
	"github.com/pagekiln/pagekiln/store/internal/disk"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/index"
	"github.com/pagekiln/pagekiln/store/internal/kv"
	"github.com/pagekiln/pagekiln/store/internal/local"
	"github.com/pagekiln/pagekiln/store/internal/purge"
	"github.com/pagekiln/pagekiln/store/internal/s3"
	"github.com/pagekiln/pagekiln/store/internal/shared"
)

// The hot tier's types.
type (
	// Page is everything stored for one URL in one dimension. Its Variants are
	// never empty and never change. The newest comes first.
	Page = hot.Page
	// Variant is one stored response. Its Pin returns the Body, if that is in memory.
	Variant = hot.Variant
	// Body is a response in one coding, ready to send. It is read-only, and valid until its Release.
	Body = hot.Body
)

var (
	// ErrMissing means that this node has no sound copy of a body.
	ErrMissing = local.ErrMissing
	// ErrPurged means that an entry was purged while it was on its way.
	ErrPurged = local.ErrPurged
	// ErrNoRoom means that neither disk nor memory could take an entry.
	ErrNoRoom = local.ErrNoRoom
)

// flushInterval bounds the entries that a crash can lose. Purges are flushed at once.
const flushInterval = 100 * time.Millisecond

// Options configures Open.
type Options struct {
	Config *config.Config
	// Redis is the shared index. Without it the embedded one stands alone.
	Redis *redisconn.Conn
	Log   *slog.Logger
}

// Store is safe for concurrent use.
type Store struct {
	// The places where pages and purges are kept.
	hot      *hot.Tier
	files    *disk.Files
	db       *kv.DB
	embedded *index.Embedded
	history  *purge.History
	bucket   *s3.Bucket // nil without S3

	// What changes the hot tier, the files and the embedded index together.
	copies  *local.Copies
	writer  *local.Writer
	loader  *local.Loader
	cleaner *local.Cleaner

	// These are nil without Redis.
	purgeLog *purge.Log
	records  *shared.Records
	follower *shared.Follower

	// listed is the index that knows most: Redis if there is one.
	listed   index.Scanner
	lister   *lister
	coder    *compress.Coder
	settings config.Storage
	warnings *work.Warnings

	stop    context.CancelFunc
	workers sync.WaitGroup
	close   sync.Once
}

// Open starts a store. It takes the same time however many entries there are,
// and succeeds with Redis, S3 or the disk out of order.
func Open(o Options) (*Store, error) {
	cfg, log := o.Config, cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	db, err := kv.Open(filepath.Join(cfg.Storage.StatePath, "index.db"), log)
	if err != nil {
		return nil, err
	}
	s := &Store{
		hot:   hot.New(hot.Options{Limit: cfg.Storage.MemoryLimit, SendfileMin: cfg.Storage.SendfileMinSize, MaxFDs: cfg.Storage.MaxOpenFiles}),
		files: disk.New(cfg.Storage.BasePath), db: db, embedded: index.NewEmbedded(db), history: purge.OpenHistory(db),
		coder: compress.New(), settings: cfg.Storage, warnings: work.NewWarnings(log),
	}
	if cfg.Fallback.S3.Bucket != "" {
		if s.bucket, err = s3.Open(s3.Options{Config: cfg.Fallback.S3, DB: db, History: s.history, Warnings: s.warnings}); err != nil {
			_ = db.Close() // the error in the settings is the one to mend
			return nil, err
		}
	}

	clustered := o.Redis != nil && cfg.Internal.Listen != "" && cfg.Internal.AuthKey != ""
	s.copies = local.New(local.Options{Hot: s.hot, Files: s.files, Index: s.embedded, History: s.history, Warnings: s.warnings, Clustered: clustered})
	s.cleaner = local.NewCleaner(s.copies, cfg.Storage)
	s.writer, s.loader = local.NewWriter(s.copies, s.cleaner), local.NewLoader(s.copies, s.cleaner, s.coder)
	s.listed = s.embedded
	if o.Redis != nil {
		s.purgeLog, s.records, s.follower = shared.Open(shared.Options{
			Conn: o.Redis, Hot: s.hot, Embedded: s.embedded, History: s.history, Copies: s.copies, Cleaner: s.cleaner,
			Logger: log, Warnings: s.warnings, Node: cfg.NodeID, Clustered: clustered, DeleteRemovesPage: cfg.Redis.DeleteRemovesPage,
		})
		s.copies.Lost, s.listed = s.records.Withdraw, s.records.Index()
	}
	s.lister = &lister{index: s.listed, hot: s.hot, history: s.history, summaries: map[int]keptSummary{}}
	s.start()
	return s, nil
}

func (s *Store) start() {
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	// Only Close saves these. After a crash the disk is measured, and Redis is told of every copy again.
	var used, counted, unpublished uint64
	s.db.LoadState("closed", &used, &counted, &unpublished)
	s.db.SaveState("closed", 0, 0, 1)
	s.files.SetUsed(int64(used), counted == 1)

	if s.follower != nil {
		s.follower.Start(ctx)
		if unpublished == 1 {
			s.records.MarkUnpublished()
		}
		s.workers.Go(func() { s.follower.Run(ctx) })
		s.workers.Go(func() { s.records.Run(ctx) })
	}
	if s.bucket != nil {
		s.workers.Go(func() { s.bucket.Run(ctx) })
	}
	s.workers.Go(func() { s.cleaner.Run(redisconn.Patient(ctx)) })
	s.workers.Go(func() { work.Every(ctx, 250*time.Millisecond, nil, s.hot.Tidy) })
	s.workers.Go(func() { s.keepFlushing(ctx) })
}

func (s *Store) keepFlushing(ctx context.Context) {
	saved := s.history.Position()
	work.Every(ctx, flushInterval, nil, func() {
		// The position goes to disk with the records, so that a purge after a restart gets a stamp above theirs.
		if position := s.history.Position(); position != saved && s.db.Dirty() {
			saved = position
			s.history.Save()
		}
		if err := s.db.Flush(); err != nil {
			s.warnings.Warn("cannot write the index; new entries will not survive a restart", err)
		}
	})
}

// Sync returns once every entry that Put has stored will outlast the process.
// Without it, the index is written a moment later.
func (s *Store) Sync() error { return s.db.Flush() }

// Close stops the store and saves its index. Bodies that are still pinned stay valid.
func (s *Store) Close() (err error) {
	s.close.Do(func() {
		s.stop()
		s.workers.Wait()
		s.history.Save()
		used, counted := s.files.Used()
		s.db.SaveState("closed", uint64(max(used, 0)), kv.Bit(counted), kv.Bit(s.records == nil || s.records.Unpublished()))
		err = s.db.Close()
		s.hot.Close()
	})
	return err
}
