// Package store keeps pages: in a hot tier of mapped memory, in dated files on
// disk, in an index (embedded, or shared through Redis) and in S3.
//
// A hit is Hot, Variant.Pin and Body.Release. Lookup and Load stand behind the
// first two. A fill is Begin, then Put. docs/storage.md explains the design.
//
// It imports config, redisconn and leaf packages.
package store

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
)

var (
	// ErrMissing means that this node has no sound copy of a body.
	ErrMissing = errors.New("no sound copy on this node")
	// ErrPurged means that an entry was purged while it was on its way.
	ErrPurged = errors.New("purged meanwhile")
	// ErrNoRoom means that neither disk nor memory could take an entry.
	ErrNoRoom = errors.New("no room on disk or in memory")
	// ErrUnrecorded means that a purge could not be made to last, and should be repeated.
	ErrUnrecorded = errors.New("the purge could not be recorded")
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
	// These two are all that a hit reads.
	memory *memory
	// doubt grows with each event that may affect any hot page.
	doubt atomic.Uint64
	_     [2 * cacheLine]byte

	// link grows whenever Redis may have failed to report a change.
	link atomic.Uint64
	// turn counts calls of Remove.
	turn  atomic.Uint64
	slots [4096]slot

	config    config.Storage
	node      string
	clustered bool // other nodes' copies can be had
	// deleteRemoves is redis.delete_removes_page.
	deleteRemoves bool
	log           *slog.Logger
	opened        time.Time

	files  *files
	coder  *coder
	db     *database
	local  *embedded
	shared *redisIndex // nil without Redis, as is purges
	index  index       // shared if there is one, else local
	ledger *ledger
	purges *purgeLog
	bucket *bucket

	guessed     atomic.Bool           // a page was made hot without Redis's word
	unpublished atomic.Bool           // Redis may lack some of this node's copies
	counted     atomic.Bool           // files.used is known
	logError    atomic.Pointer[error] // of the last reading of the purge log

	bell, scrubWanted, roomWanted chan struct{}

	scrubbing sync.Mutex
	summaries summaries
	warnings  warnings
	counts    counts

	stop    context.CancelFunc
	unwatch func()
	workers sync.WaitGroup
	close   sync.Once
}

// slot is what the keys with one remainder share.
type slot struct {
	// Mutex covers a key's local record, files and hot page, and removals. It
	// is never held across a call to Redis, S3 or a peer.
	sync.Mutex
	removals removals
	loading  sync.Mutex    // taken first
	changes  atomic.Uint64 // reports from Redis
}

func (s *Store) slot(k page.Key) *slot { return &s.slots[spread(k)%uint64(len(s.slots))] }

// lock returns the slot of k, locked.
func (s *Store) lock(k page.Key) unlocker {
	slot := s.slot(k)
	slot.Lock()
	return slot
}

// Open starts a store. It takes the same time however many entries there are,
// and succeeds with Redis, S3 or the disk out of order.
func Open(o Options) (*Store, error) {
	cfg := o.Config.Storage
	s := &Store{
		memory: newMemory(cfg.MemoryLimit, cfg.SendfileMinSize, cfg.MaxOpenFiles),
		config: cfg, node: o.Config.NodeID, log: o.Log, opened: time.Now(),
		clustered:     o.Redis != nil && o.Config.Internal.Listen != "" && o.Config.Internal.AuthKey != "",
		deleteRemoves: o.Config.Redis.DeleteRemovesPage,
		files:         &files{base: filepath.Clean(cfg.BasePath)}, coder: newCoder(),
		bell: make(chan struct{}, 1), scrubWanted: make(chan struct{}, 1), roomWanted: make(chan struct{}, 1),
		summaries: summaries{byHost: map[int]keptSummary{}}, warnings: warnings{last: map[string]time.Time{}},
	}
	if s.log == nil {
		s.log = slog.New(slog.DiscardHandler)
	}
	s.doubtAll() // 0 stands for never checked

	var objects *objects
	var err error
	if s3 := o.Config.Fallback.S3; s3.Bucket != "" {
		if objects, err = openObjects(s3); err != nil {
			return nil, err
		}
	}
	if s.db, err = openDatabase(filepath.Join(cfg.StatePath, "index.db"), s.log); err != nil {
		return nil, err
	}
	s.local = &embedded{db: s.db, lock: s.lock}
	s.index, s.ledger = s.local, openLedger(s.db)
	if objects != nil {
		s.bucket = newBucket(objects, s)
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	if o.Redis != nil {
		s.share(ctx, o.Redis)
	}
	s.startWorkers(ctx)
	return s, nil
}

func (s *Store) startWorkers(ctx context.Context) {
	// The disk's usage is saved by Close alone, so after a crash it is measured.
	var used, known, unpublished uint64
	s.db.loadState("closed", &used, &known, &unpublished)
	s.db.saveState("closed", 0, 0, 1)
	s.files.used.Store(int64(used))
	s.counted.Store(known == 1)
	if unpublished == 1 {
		s.unpublished.Store(true)
	}
	s.workers.Go(func() { s.maintain(ctx, known != 1) })
	s.workers.Go(func() {
		every(ctx, time.Minute, s.roomWanted, func() {
			if budget := s.config.MaxSize; !s.hasRoom(budget / 20) {
				s.evict(redisconn.Patient(ctx), budget-budget/10)
			}
		})
	})
	s.workers.Go(func() {
		saved := s.ledger.position.Load()
		every(ctx, flushInterval, nil, func() {
			if position := s.ledger.position.Load(); position != saved && s.db.dirty() {
				saved = position
				s.ledger.save()
			}
			if err := s.db.flush(); err != nil {
				s.warn("cannot write the index; new entries will not survive a restart", err)
			}
		})
	})
	s.workers.Go(func() { every(ctx, 250*time.Millisecond, nil, s.memory.tidy) })
	if s.bucket != nil {
		s.bucket.start(ctx, &s.workers)
	}
}

// Sync returns once every entry that Put has stored will outlast the process.
// Without it, the index is written a moment later.
func (s *Store) Sync() error { return s.db.flush() }

// Close stops the store and saves its index. Bodies that are still pinned stay valid.
func (s *Store) Close() (err error) {
	s.close.Do(func() {
		s.stop()
		s.workers.Wait()
		if s.unwatch != nil {
			s.unwatch()
		}
		if s.bucket != nil {
			s.bucket.objects.transport.CloseIdleConnections()
			s.bucket.notices.StopAllGoroutines()
		}
		s.ledger.save()
		s.db.saveState("closed", uint64(max(s.files.used.Load(), 0)), bit(s.counted.Load()), bit(s.unpublished.Load()))
		err = s.db.close()
		s.memory.close()
	})
	return err
}

func bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

// every calls do after each interval and each nudge, until ctx ends.
func every(ctx context.Context, interval time.Duration, nudged <-chan struct{}, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-nudged:
		}
		do()
	}
}

// nudge wakes the reader of a channel with room for one, without waiting.
func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
