package store

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/redisconn"
)

var (
	// The bell is a key that changes with each purge. Nodes read it through the
	// client-side cache, so that Redis tells them when it does.
	bellKey = redisconn.PurgesKey("bell")
	logKeys = []string{redisconn.PurgesKey("head"), redisconn.PurgesKey("log"), bellKey}

	errLogReply = errors.New("the purge log in Redis is not of a form that this version reads")
)

// openLog begins both scripts. A Redis without a log is starting a new life,
// which the caller's ARGV[1] then names. Stamps are Redis's clock in
// microseconds, and never go back.
const openLog = `
local head, log, bell = KEYS[1], KEYS[2], KEYS[3]
local function text(n) return string.format('%.0f', n) end
local function now() local t = redis.call('TIME') return t[1] * 1000000 + t[2] end
local function extend() for _, key in ipairs(KEYS) do redis.call('EXPIRE', key, 2592000) end end
if redis.call('EXISTS', head) == 0 then
  redis.call('DEL', log)
  redis.call('HSET', head, 'epoch', ARGV[1], 'seq', 0, 'stamp', text(now()), 'bytes', 0)
  extend()
end
local epoch, seq, stamp = unpack(redis.call('HMGET', head, 'epoch', 'seq', 'stamp'))
`

// appendScript adds the notice ARGV[3] with a stamp above ARGV[2], and trims
// the log to 32 MiB, counting each notice as at least 256 bytes.
var appendScript = rueidis.NewLuaScript(openLog + `
seq, stamp = text(seq + 1), text(math.max(stamp + 1, ARGV[2] + 1, now()))
redis.call('XADD', log, seq .. '-0', 'stamp', stamp, 'notice', ARGV[3])
redis.call('HSET', head, 'seq', seq, 'stamp', stamp)
local bytes = redis.call('HINCRBY', head, 'bytes', math.max(#ARGV[3], 256))
while bytes > 33554432 do
  local oldest = redis.call('XRANGE', log, '-', '+', 'COUNT', 1)[1]
  if not oldest then redis.call('HSET', head, 'bytes', 0) break end
  redis.call('XDEL', log, oldest[1])
  bytes = redis.call('HINCRBY', head, 'bytes', -math.max(#oldest[2][4], 256))
end
redis.call('SET', bell, stamp)
extend()
return stamp`)

// readScript returns the head, and the notices from the caller's place on
// (epoch ARGV[2], number ARGV[3]), each as number, stamp and content.
var readScript = rueidis.NewLuaScript(openLog + `
if redis.call('TTL', head) < 2505600 then extend() end
local reply, size = {epoch, seq, stamp}, 0
if epoch == ARGV[2] and seq ~= ARGV[3] then
  for i, entry in ipairs(redis.call('XRANGE', log, ARGV[3], '+', 'COUNT', 128)) do
    if size > 1048576 and i > 2 then break end
    size = size + #entry[2][4]
    table.insert(reply, string.match(entry[1], '%d+'))
    table.insert(reply, entry[2][2])
    table.insert(reply, entry[2][4])
  end
end
return reply`)

// place is a point in the log.
type place struct {
	epoch uint64 // names one life of Redis's data
	seq   uint64
	stamp uint64 // of that notice: shows if the log was rewound and written anew
}

type logEntry struct {
	place
	notice string
}

// purgeLog puts the purges of all nodes in one order, in a stream in Redis.
// A node that was away reads on from its place. When Redis loses the log, each
// node writes back the marks that it knows.
type purgeLog struct {
	conn   *redisconn.Conn
	ledger *ledger
	// enforce gets each mark that is read. doubtAll is told when the epoch
	// changes or this node's copies lose its trust.
	enforce  func(*mark)
	doubtAll func()
	started  time.Time

	epoch atomic.Uint64

	mu        sync.Mutex
	at        place
	met       bool   // this process has read the log
	lostAt    uint64 // the ledger's position when the log was last lost
	restore   bool   // the ledger's marks are due to be written back
	postponed []*mark
	unread    []uint64 // the stamps of this node's notices that it has yet to meet in the log
}

func (l *purgeLog) load() {
	l.started = time.Now()
	l.ledger.db.loadState("log", &l.at.epoch, &l.at.seq, &l.at.stamp)
	l.epoch.Store(l.at.epoch)
}

func decimal(n uint64) string { return strconv.FormatUint(n, 10) }

func newEpoch() string { return decimal(rand.Uint64() | 1) }

// append returns the notice's stamp, which stands for that of any mark in it that has none.
func (l *purgeLog) append(ctx context.Context, notice []byte) (stamp uint64, err error) {
	err = l.conn.Do(ctx, func(ctx context.Context, c rueidis.Client) (err error) {
		args := []string{newEpoch(), decimal(l.ledger.position.Load()), string(notice)}
		stamp, err = appendScript.Exec(ctx, c, logKeys, args).AsUint64()
		return err
	})
	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil && stamp > l.at.stamp {
		l.unread = append(l.unread, stamp)
	}
	return stamp, err
}

// catchUp returns once every purge made before the call is in force here.
func (l *purgeLog) catchUp(ctx context.Context) error {
	for {
		l.mu.Lock()
		from, due := l.at, slices.Clone(l.unread)
		l.mu.Unlock()
		head, entries, err := l.read(ctx, from)
		if err != nil {
			return err
		}
		if l.advance(from, head, entries) {
			l.expect(due)
			return nil
		}
	}
}

// expect is given notices that a read up to the head should have met. If one
// is still unread, Redis lost it so early that no node's place shows the loss.
func (l *purgeLog) expect(due []uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := len(l.unread)
	l.unread = slices.DeleteFunc(l.unread, func(stamp uint64) bool { return slices.Contains(due, stamp) })
	l.restore = l.restore || len(l.unread) < before
}

func (l *purgeLog) read(ctx context.Context, from place) (head place, entries []logEntry, err error) {
	var reply []string
	err = l.conn.Do(ctx, func(ctx context.Context, c rueidis.Client) (err error) {
		reply, err = readScript.Exec(ctx, c, logKeys, []string{newEpoch(), decimal(from.epoch), decimal(from.seq)}).AsStrSlice()
		return err
	})
	if err != nil {
		return head, nil, err
	}
	if len(reply) == 0 || len(reply)%3 != 0 {
		return head, nil, errLogReply
	}
	number := func(text string) uint64 {
		n, bad := strconv.ParseUint(text, 10, 64)
		if bad != nil {
			err = errLogReply
		}
		return n
	}
	head = place{number(reply[0]), number(reply[1]), number(reply[2])}
	for fields := range slices.Chunk(reply[3:], 3) {
		entries = append(entries, logEntry{place{head.epoch, number(fields[0]), number(fields[1])}, fields[2]})
	}
	return head, entries, err
}

// advance applies what was read from a place, and reports whether that reached the head.
func (l *purgeLog) advance(from, head place, entries []logEntry) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.at != from {
		return l.at.epoch == head.epoch && l.at.seq >= head.seq // someone else was quicker
	}
	if l.at == head {
		l.met = true
		return true
	}
	defer func() { l.ledger.db.saveState("log", l.at.epoch, l.at.seq, l.at.stamp) }()

	if head.epoch != from.epoch || from.seq > 0 && (head.seq <= from.seq || len(entries) > 0 && entries[0].seq == from.seq && entries[0].place != from) {
		l.startOver(head)
		return false
	}
	l.met = true
	entries = slices.DeleteFunc(entries, func(e logEntry) bool { return e.seq <= from.seq })
	for _, e := range entries {
		n, err := decodeNotice([]byte(e.notice))
		if err != nil || e.seq != l.at.seq+1 {
			l.missed(e.stamp)
		}
		if l.lostAt != 0 && l.lostAt < n.horizon {
			l.lostAt = n.horizon
			l.missed(n.horizon)
		}
		for _, m := range n.marks {
			if m.stamp == 0 {
				m.stamp = e.stamp
			}
			l.enforce(m)
		}
		l.at = e.place
		l.unread = slices.DeleteFunc(l.unread, func(stamp uint64) bool { return stamp == e.stamp })
	}
	if len(entries) == 0 {
		if head.seq > from.seq {
			l.missed(head.stamp)
		}
		l.at = head
	}
	raise(&l.ledger.position, l.at.stamp)
	return l.at == head
}

// startOver meets a log that was lost or rewound. A running node missed little,
// and the others will write that back. One that has just started cannot know
// how much it missed, so it gives up the copies that it brought along.
func (l *purgeLog) startOver(head place) {
	if !l.met {
		l.ledger.distrustBefore(l.started)
	}
	l.met, l.restore, l.lostAt = true, true, l.ledger.position.Load()
	l.at = place{epoch: head.epoch}
	l.epoch.Store(head.epoch)
	l.doubtAll()
}

// missed gives up all that this node holds: a purge up to the stamp is lost to it.
func (l *purgeLog) missed(stamp uint64) {
	raise(&l.ledger.position, stamp)
	raise(&l.ledger.horizon, stamp)
	l.ledger.distrustBefore(time.Now())
	l.doubtAll()
}

// maxPostponed bounds the removals that wait for Redis. Past it, other nodes
// keep a withdrawn page until it expires or they learn of it from the origin.
const maxPostponed = 10_000

// postpone keeps a mark that Redis did not take, to be announced on its return.
func (l *purgeLog) postpone(m *mark) {
	again := *m
	again.stamp = 0
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.postponed) < maxPostponed {
		l.postponed = append(l.postponed, &again)
	}
}

// writeBack sends what the log lacks. Only one goroutine calls it.
func (l *purgeLog) writeBack(ctx context.Context) error {
	l.mu.Lock()
	restore, postponed := l.restore, slices.Clone(l.postponed)
	l.restore = false
	l.mu.Unlock()

	n := notice{marks: postponed}
	if restore {
		n = notice{horizon: l.ledger.horizon.Load(), marks: append(l.ledger.snapshot(), postponed...)}
	}
	var err error
	for err == nil && (len(n.marks) > 0 || n.horizon != 0) {
		count := min(len(n.marks), 256)
		_, err = l.append(ctx, notice{n.horizon, n.marks[:count]}.encode())
		n = notice{marks: n.marks[count:]}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil {
		l.restore = l.restore || restore
	} else {
		l.postponed = l.postponed[len(postponed):]
	}
	return err
}

// listen asks Redis to report the next ring of the bell.
func (l *purgeLog) listen(ctx context.Context) error {
	return l.conn.Do(ctx, func(ctx context.Context, c rueidis.Client) error {
		_, err := valueOf(c.DoCache(ctx, c.B().Get().Key(bellKey).Cache(), clientCacheTTL))
		return err
	})
}
