package recache

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strconv"
	"time"
)

// Lane is one of a host's ordered lists of jobs. A job is in exactly one.
type Lane string

// The lanes. Jobs wait in High, Normal and BotHit, which are served in that order.
const (
	High    Lane = "high"
	Normal  Lane = "normal"
	BotHit  Lane = "bothit"
	Running Lane = "running"
	Failed  Lane = "failed"
)

// Lanes is the order in which listings show them.
var Lanes = []Lane{Running, High, Normal, BotHit, Failed}

// leaseOrder starts with Running: a job there whose time has come has lost its daemon.
var leaseOrder = Lanes[:4]

// outranks reports whether waiting lane a is served before b. Any lane outranks none.
func (a Lane) outranks(b Lane) bool {
	return a != b && (b == "" || a == High || a == Normal && b == BotHit)
}

// Job is one URL to fill in one dimension. Its JSON form is stored.
type Job struct {
	Host int `json:"-"`
	// At is when the job is due, when its lease ends, or when it failed.
	At time.Time `json:"-"`

	Version  int    `json:"v"`
	URL      string `json:"url"`
	Dim      int    `json:"dim"`
	Lane     Lane   `json:"lane"`
	Priority Lane   `json:"priority"` // where it waits
	Attempts int    `json:"attempts"` // that failed
	Error    string `json:"error,omitempty"`
	Lease    string `json:"lease,omitempty"` // names the attempt that is running
	// Again is the lane of a request that came while the job ran. That attempt
	// may have read the page before it changed, so the job starts over.
	Again Lane `json:"again,omitempty"`
}

const (
	jobVersion = 1
	// maxFailed bounds each host's list of failures; the oldest go first.
	maxFailed = 10_000
)

// id is the same for every request to fill the same thing.
func (j *Job) id() string {
	sum := sha256.Sum256([]byte(strconv.Itoa(j.Dim) + " " + j.URL))
	return hex.EncodeToString(sum[:12])
}

// Counts holds the length of each lane.
type Counts map[Lane]int

func (c Counts) waiting() int { return c[High] + c[Normal] + c[BotHit] }

// ErrFull is returned when jobs would take a host past recache.max_queued.
var ErrFull = errors.New("the host's queue would pass recache.max_queued")

// queue is durable, and each call is atomic. It has no clock of its own.
type queue interface {
	// add puts one host's jobs in the lane of their Priority, and counts those
	// that were not waiting yet. One that is moves up, if this asks for more.
	add(ctx context.Context, host int, jobs []Job) (int, error)
	// lease moves the most urgent job that is due to Running, until the given
	// time. Among equals the earlier host wins. It returns nil if none is due.
	lease(ctx context.Context, hosts []int, now, until time.Time, lease string) (*Job, error)
	// move puts a job in its Lane and At, or removes it if Lane is "". It does
	// nothing if the job's lease has passed to someone else.
	move(ctx context.Context, job Job, now time.Time) error

	counts(ctx context.Context, host int) (Counts, error)
	list(ctx context.Context, host int, lane Lane, offset, limit int) ([]Job, error)

	// note returns a small value that the daemons share, or nil.
	note(ctx context.Context, name string, now time.Time) ([]byte, error)
	// setNote keeps a value for ttl. An empty one removes the note.
	setNote(ctx context.Context, name string, value []byte, now time.Time, ttl time.Duration) error

	close() error
}
