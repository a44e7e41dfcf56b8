package shardnet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/work"
)

const (
	heartbeatInterval = 500 * time.Millisecond
	deadAfter         = 3 * time.Second

	membersKey = "pagekiln:members"
)

// heartbeatScript records a heartbeat and returns the members. Each field of the
// hash is "TIME STATE RUN ANNOUNCEMENT", by Redis's own clock in milliseconds.
//
// ARGV is the id, the state (up or left), the run, the announcement, the run
// that may be replaced, and deadAfter. A live entry of another run is left as
// it is. The reply is whether the id had an entry, and then each member's id,
// age, state, run and announcement.
var heartbeatScript = rueidis.NewLuaScript(`
local t = redis.call('TIME')
local now = t[1] * 1000 + math.floor(t[2] / 1000)
local function fields(value) return string.match(value or '', '^(%d+) (%a+) (%d+) (.*)$') end
local at, state, run = fields(redis.call('HGET', KEYS[1], ARGV[1]))
if not at or state ~= 'up' or run == ARGV[3] or run == ARGV[5] or now - at >= tonumber(ARGV[6]) then
  redis.call('HSET', KEYS[1], ARGV[1], string.format('%.0f', now) .. ' ' .. ARGV[2] .. ' ' .. ARGV[3] .. ' ' .. ARGV[4])
  redis.call('EXPIRE', KEYS[1], 3600)
end
local reply, all = {at and 'known' or 'new'}, redis.call('HGETALL', KEYS[1])
for i = 1, #all, 2 do
  local at, state, run, announcement = fields(all[i + 1])
  if not at or now - at > 3600000 then
    redis.call('HDEL', KEYS[1], all[i])
  else
    for _, field in ipairs({all[i], string.format('%.0f', now - at), state, run, announcement}) do table.insert(reply, field) end
  end
end
return reply`)

// membership announces this node in Redis, and keeps the roster of the others
// up to date from their heartbeats and from pings.
type membership struct {
	self   Member // never changes, and so lacks Addr, which me adds
	addr   *ownAddress
	roster roster

	redis  *redisconn.Conn
	client *client
	tasks  *tasks
	warn   *work.Warnings

	// oneHeartbeat is held from a heartbeat's start until its reply is in the roster.
	// A peer's ping can set off a heartbeat beside the regular one, and without the
	// lock the older reply could overwrite the newer.
	oneHeartbeat sync.Mutex
	joined, left atomic.Bool
}

// me returns this node as it is announced.
func (m *membership) me() Member {
	self := m.self
	self.Addr = m.addr.get()
	return self
}

// list returns the members by ID. This node's own Load is not known here.
func (m *membership) list() []Member {
	self := m.me()
	self.Self, self.Up = true, true
	members := []Member{self}
	for _, p := range m.roster.peers() {
		member := p.Member
		member.Up, member.Load = p.isUp(), int(p.load())
		members = append(members, member)
	}
	slices.SortFunc(members, func(a, b Member) int { return strings.Compare(a.ID, b.ID) })
	return members
}

// nameInUseError says that another running node has this one's name.
type nameInUseError struct{ memberRecord }

func (e *nameInUseError) Error() string {
	return fmt.Sprintf("eg_id %q is already in use by the node at %s: give each node an eg_id of its own", e.ID, e.Addr)
}

// join sends the first heartbeat, and fails only if a running node has this
// one's name. Redis may also list the name for a node that has just crashed.
// The two are told apart by waiting: the age of a running node's record drops
// with its next heartbeat, while a crashed node's grows until the name is free.
func (m *membership) join() error {
	for lastAge := time.Duration(-1); ; time.Sleep(heartbeatInterval / 5) {
		inUse, ok := errors.AsType[*nameInUseError](m.heartbeat(redisconn.Patient(m.tasks.ctx)))
		if !ok {
			m.notifyPeers()
			return nil // without Redis, a later heartbeat joins
		}
		if inUse.age < lastAge {
			return inUse
		}
		lastAge = inUse.age
	}
}

func (m *membership) leave() {
	if !m.left.Swap(true) && m.heartbeat(m.tasks.ctx) == nil {
		m.notifyPeers()
	}
}

func (m *membership) heartbeatOrWarn() {
	err := m.heartbeat(redisconn.Patient(m.tasks.ctx))
	if _, inUse := errors.AsType[*nameInUseError](err); inUse {
		m.warn.Warn("this node stays out of the cluster", err)
	} else if err != nil && m.redis.Up() && m.tasks.ctx.Err() == nil {
		m.warn.Warn("cannot record a heartbeat; the members stay as they were", err)
	}
}

// heartbeat announces this node, and brings the roster up to date.
func (m *membership) heartbeat(ctx context.Context) error {
	m.oneHeartbeat.Lock()
	defer m.oneHeartbeat.Unlock()
	if err := m.addr.find(ctx, m.redis); err != nil {
		return err
	}
	records, wasListed, err := m.announce(ctx, "")
	if other := records[m.self.ID]; err == nil && !other.Since.Equal(m.self.Since) {
		// Redis lists another run under this node's name. This node takes the name
		// in two cases. If it now listens at the other's address, the other has died.
		// If it had joined before the other started, then Redis lost the members in
		// between, and the node that had the name first keeps it.
		if other.Addr == m.addr.get() || m.joined.Load() && other.Since.After(m.self.Since) {
			records, _, err = m.announce(ctx, runID(&other.Member))
		} else {
			err = &nameInUseError{other}
			m.roster.live.Store(nil)
		}
	}
	if err != nil || !wasListed {
		m.roster.loseContact()
	}
	if err != nil {
		return err
	}
	m.joined.Store(true)
	delete(records, m.self.ID)
	m.roster.update(records, time.Now())
	return nil
}

// runID tells one start of a node from the next.
func runID(m *Member) string { return strconv.FormatInt(m.Since.UnixNano(), 10) }

// announce runs heartbeatScript. wasListed says whether Redis knew this node's name before.
func (m *membership) announce(ctx context.Context, replaceRun string) (records map[string]memberRecord, wasListed bool, err error) {
	state := "up"
	if m.left.Load() {
		state = "left"
	}
	self := m.me()
	var reply []string
	err = m.redis.Do(ctx, func(ctx context.Context, client rueidis.Client) (err error) {
		args := []string{self.ID, state, runID(&self), self.encode(), replaceRun, strconv.FormatInt(deadAfter.Milliseconds(), 10)}
		reply, err = heartbeatScript.Exec(ctx, client, []string{membersKey}, args).AsStrSlice()
		return err
	})
	if err != nil {
		return nil, false, err
	}
	records = map[string]memberRecord{}
	for fields := range slices.Chunk(reply[1:], 5) {
		id, state, announcement := fields[0], fields[2], fields[4]
		age, _ := strconv.ParseInt(fields[1], 10, 64)
		member, err := decodeMember(id, announcement)
		if err != nil {
			// This node cannot talk to one of a newer version. It matters only if it has the same name.
			if id != self.ID {
				continue
			}
			member = Member{ID: id, Addr: "an unknown address"}
		}
		records[id] = memberRecord{member, time.Duration(age) * time.Millisecond, state != "up"}
	}
	return records, reply[0] == "known", nil
}

// pingAll does not wait for the answers, so a silent peer does not delay the
// next pings to the others.
func (m *membership) pingAll() {
	for _, p := range m.roster.peers() {
		if p.pinging.CompareAndSwap(false, true) {
			m.tasks.spawn(func() {
				defer p.pinging.Store(false)
				m.client.ping(m.tasks.ctx, p, false)
			})
		}
	}
}

// notifyPeers has every peer read the members again, and waits a moment for them to.
func (m *membership) notifyPeers() {
	ctx, cancel := context.WithTimeout(m.tasks.ctx, heartbeatInterval)
	defer cancel()
	var pings sync.WaitGroup
	for _, p := range m.roster.peers() {
		pings.Go(func() { m.client.ping(ctx, p, true) })
	}
	pings.Wait()
}
