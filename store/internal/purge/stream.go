package purge

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/store/internal/kv"
)

var (
	// BellKey changes with each purge. Nodes read it through the client-side
	// cache, so that Redis tells them when it does.
	BellKey = redisconn.PurgesKey("bell")
	logKeys = []string{redisconn.PurgesKey("head"), redisconn.PurgesKey("log"), BellKey}

	errLogReply = errors.New("the purge log in Redis is not of a form that this version reads")
)

// openLog begins both scripts. A Redis that lacks the head, or has evicted the
// stream, starts a new log, which the caller's ARGV[1] then names. Stamps are Redis's clock in
// microseconds, and never go back.
const openLog = `
local head, log, bell = KEYS[1], KEYS[2], KEYS[3]
local function text(n) return string.format('%.0f', n) end
local function now() local t = redis.call('TIME') return t[1] * 1000000 + t[2] end
local function extend() for _, key in ipairs(KEYS) do redis.call('EXPIRE', key, 2592000) end end
local written = redis.call('HMGET', head, 'seq')[1]
if not written or (written ~= '0' and redis.call('EXISTS', log) == 0) then
  redis.call('DEL', log)
  redis.call('HSET', head, 'epoch', ARGV[1], 'seq', 0, 'stamp', text(now()), 'bytes', 0)
  extend()
end
local epoch, seq, stamp = unpack(redis.call('HMGET', head, 'epoch', 'seq', 'stamp'))
`

// appendScript adds the notice ARGV[3] with a stamp above ARGV[2], and trims
// the log to 32 MiB, counting each notice as at least 256 bytes. ARGV[4] is logEntry.completes.
var appendScript = rueidis.NewLuaScript(openLog + `
seq, stamp = text(seq + 1), text(math.max(stamp + 1, ARGV[2] + 1, now()))
redis.call('XADD', log, seq .. '-0', 'stamp', stamp, 'notice', ARGV[3], 'completes', ARGV[4])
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

// readScript returns the head, Redis's clock, and the notices from the caller's place on
// (epoch ARGV[2], number ARGV[3]), each as number, stamp, content and completes.
var readScript = rueidis.NewLuaScript(openLog + `
if redis.call('TTL', head) < 2505600 then extend() end
local reply, size = {epoch, seq, stamp, text(now())}, 0
if epoch == ARGV[2] and seq ~= ARGV[3] then
  for i, entry in ipairs(redis.call('XRANGE', log, ARGV[3], '+', 'COUNT', 128)) do
    if size > 1048576 and i > 2 then break end
    size = size + #entry[2][4]
    table.insert(reply, string.match(entry[1], '%d+'))
    table.insert(reply, entry[2][2])
    table.insert(reply, entry[2][4])
    table.insert(reply, entry[2][6] or '0')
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
	// completes says that a node which ran when Redis lost the log has now seen
	// all its marks in the new one.
	completes bool
	// readAt is Redis's clock when the entry was read, as a stamp.
	readAt uint64
}

// stream is the purge log as Redis holds it.
type stream struct{ conn *redisconn.Conn }

func decimal(n uint64) string { return strconv.FormatUint(n, 10) }

func newEpoch() string { return decimal(rand.Uint64() | 1) }

// append returns the notice's stamp, which lies above floor and stands for that of any mark in it that has none.
func (s stream) append(ctx context.Context, notice []byte, floor uint64, completes bool) (stamp uint64, err error) {
	err = s.conn.Do(ctx, func(ctx context.Context, c rueidis.Client) (err error) {
		args := []string{newEpoch(), decimal(floor), string(notice), decimal(kv.Bit(completes))}
		stamp, err = appendScript.Exec(ctx, c, logKeys, args).AsUint64()
		return err
	})
	return stamp, err
}

// read returns the head and the next few entries, starting with the one at from.
func (s stream) read(ctx context.Context, from place) (head place, entries []logEntry, err error) {
	var reply []string
	err = s.conn.Do(ctx, func(ctx context.Context, c rueidis.Client) (err error) {
		reply, err = readScript.Exec(ctx, c, logKeys, []string{newEpoch(), decimal(from.epoch), decimal(from.seq)}).AsStrSlice()
		return err
	})
	if err != nil {
		return head, nil, err
	}
	if len(reply) == 0 || len(reply)%4 != 0 {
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
	for fields := range slices.Chunk(reply[4:], 4) {
		entries = append(entries, logEntry{place{head.epoch, number(fields[0]), number(fields[1])}, fields[2], fields[3] == "1", number(reply[3])})
	}
	return head, entries, err
}

// listen asks Redis to report the next change of BellKey.
func (s stream) listen(ctx context.Context) error {
	return s.conn.Do(ctx, func(ctx context.Context, c rueidis.Client) error {
		_, err := redisconn.GetTracked(ctx, c, BellKey)
		return err
	})
}
