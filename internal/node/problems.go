package node

import (
	"context"
	"path/filepath"
	"strconv"
	"time"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history/problems"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/shardnet"
)

// openProblems comes before the filler, so that the Book is still open for the last render.
func (n *Node) openProblems() error {
	c := n.Config()
	o := problems.Options{Config: n.Config, Log: n.log, ReadSitemaps: n.readSitemapsOnceServing}
	if c.Problems.Enabled {
		o.Path = filepath.Join(c.Storage.StatePath, "problems.db")
	}
	if n.cluster != nil {
		o.Peers = problemPeers{n.cluster}
	}
	if n.redis != nil {
		o.Claims = redisClaims{n.redis, c.NodeID}
	}
	n.problems = problems.Open(o)
	n.onClose(n.problems.Close)
	return nil
}

// audit keeps secrets out of the cause of a failure, which the API and the webhook show.
func (n *Node) audit(r page.Rendered) {
	r.Failure = n.telemetry.Hide(r.Failure)
	n.problems.Add(r)
}

// readSitemapsOnceServing waits for the scheduler, which starts after the Book.
func (n *Node) readSitemapsOnceServing(ctx context.Context, host *config.Host, each func(url string)) (complete bool) {
	for n.ready() != nil {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(time.Second / 10):
		}
	}
	_, faults := n.scheduler.ListSitemaps(ctx, host, each)
	return len(faults) == 0
}

type problemPeers struct{ *shardnet.Cluster }

func (p problemPeers) Others() (ids []string) {
	for _, m := range p.Members() {
		if m.Up && !m.Self {
			ids = append(ids, m.ID)
		}
	}
	return ids
}

// redisClaims has a key for each group. It holds the eg_id of the node that is announcing it, and then announced.
type redisClaims struct {
	redis *redisconn.Conn
	node  string
}

// announced is no eg_id, since those have no spaces.
const announced = "was announced"

// claimScript gives the key to ARGV[1] for ARGV[2] milliseconds if it is free or already its own, and returns what it holds.
var claimScript = rueidis.NewLuaScript(`
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return holder end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return ARGV[1]`)

func (r redisClaims) Claim(ctx context.Context, group string, hold time.Duration) (problems.Claim, error) {
	var holder string
	err := r.redis.Do(ctx, func(ctx context.Context, client rueidis.Client) (err error) {
		holder, err = claimScript.Exec(ctx, client, []string{redisconn.ProblemGroupKey(group)}, []string{r.node, strconv.FormatInt(hold.Milliseconds(), 10)}).ToString()
		return err
	})
	switch holder {
	case r.node:
		return problems.ClaimGranted, err
	case announced:
		return problems.ClaimAnnounced, err
	}
	return problems.ClaimTaken, err
}

func (r redisClaims) Announced(ctx context.Context, group string, remember time.Duration) error {
	return r.redis.Do(ctx, func(ctx context.Context, client rueidis.Client) error {
		return client.Do(ctx, client.B().Set().Key(redisconn.ProblemGroupKey(group)).Value(announced).Px(remember).Build()).Error()
	})
}
