package shardnet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/redisconn"
)

const (
	heartbeatInterval = 500 * time.Millisecond
	deadAfter         = 3 * time.Second

	membersKey = "pagekiln:members"
)

// beatScript records a heartbeat and returns the members. Each field of the
// hash is "TIME STATE RUN ANNOUNCEMENT", by Redis's own clock in milliseconds.
//
// ARGV is the id, the state (up or left), the run, the announcement, the run
// that may be replaced, and deadAfter. A live entry of another run is left as
// it is. The reply is whether the id had an entry, and then each member's id,
// age, state, run and announcement.
var beatScript = rueidis.NewLuaScript(`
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

// rivalError says that another running node has this one's name.
type rivalError struct{ sighting }

func (e *rivalError) Error() string {
	return fmt.Sprintf("eg_id %q is already in use by the node at %s: give each node an eg_id of its own", e.ID, e.Addr)
}

func runOf(m *Member) string { return strconv.FormatInt(m.Since.UnixNano(), 10) }

// beat announces this node, and brings the roster up to date.
func (c *Cluster) beat(ctx context.Context) error {
	c.beating.Lock()
	defer c.beating.Unlock()
	if err := c.findAddress(ctx); err != nil {
		return err
	}
	seen, remembered, err := c.announce(ctx, "")
	if rival := seen[c.self.ID]; err == nil && !rival.Since.Equal(c.self.Since) {
		// This node listens at that address, so what was there has died. And
		// where Redis lost the members, the one that had the name first keeps it.
		if rival.Addr == c.me().Addr || c.joined.Load() && rival.Since.After(c.self.Since) {
			seen, _, err = c.announce(ctx, runOf(&rival.Member))
		} else {
			err = &rivalError{rival}
			c.roster.live.Store(nil)
		}
	}
	if err != nil || !remembered {
		c.roster.loseContact()
	}
	if err != nil {
		return err
	}
	c.joined.Store(true)
	delete(seen, c.self.ID)
	c.roster.update(seen, time.Now())
	return nil
}

func (c *Cluster) announce(ctx context.Context, replace string) (seen map[string]sighting, remembered bool, err error) {
	state := "up"
	if c.left.Load() {
		state = "left"
	}
	self := c.me()
	var reply []string
	err = c.o.Redis.Do(ctx, func(ctx context.Context, client rueidis.Client) (err error) {
		args := []string{self.ID, state, runOf(&self), self.encode(), replace, strconv.FormatInt(deadAfter.Milliseconds(), 10)}
		reply, err = beatScript.Exec(ctx, client, []string{membersKey}, args).AsStrSlice()
		return err
	})
	if err != nil {
		return nil, false, err
	}
	seen = map[string]sighting{}
	for fields := range slices.Chunk(reply[1:], 5) {
		age, _ := strconv.ParseInt(fields[1], 10, 64)
		m, err := decodeMember(fields[0], fields[4])
		if err != nil {
			// A node of a newer version is none of ours, but its name is taken.
			if m = (Member{ID: fields[0], Addr: "an unknown address"}); m.ID != c.self.ID {
				continue
			}
		}
		seen[m.ID] = sighting{m, time.Duration(age) * time.Millisecond, fields[2] != "up"}
	}
	return seen, reply[0] == "known", nil
}

// join fails only if a running node has this one's name. An entry that was
// left by a crash stops getting younger, and is waited out.
func (c *Cluster) join() error {
	for last := time.Duration(-1); ; time.Sleep(heartbeatInterval / 5) {
		var rival *rivalError
		if err := c.beat(redisconn.Patient(c.ctx)); !errors.As(err, &rival) {
			c.tellAll()
			return nil // without Redis, a later heartbeat joins
		}
		if rival.age < last {
			return rival
		}
		last = rival.age
	}
}

// keepBeating runs until the cluster closes.
func (c *Cluster) keepBeating() {
	c.every(heartbeatInterval, func() {
		var rival *rivalError
		if err := c.beat(redisconn.Patient(c.ctx)); errors.As(err, &rival) {
			c.warn("this node stays out of the cluster", err)
		} else if err != nil && c.o.Redis.Up() && c.ctx.Err() == nil {
			c.warn("cannot record a heartbeat; the members stay as they were", err)
		}
	})
}

// Leave takes this node off the members at once. It can still use its peers,
// and finishes what they have asked of it, until Close.
func (c *Cluster) Leave() {
	if !c.left.Swap(true) && c.beat(c.ctx) == nil {
		c.tellAll()
	}
}
