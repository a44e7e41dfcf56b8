package redisconn

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/rueidis"
)

// trialCommands has a call of each command that the store, the cluster and the queues
// send, from scripts too. None changes anything: KEY does not exist, and a
// command that would create it has a bad argument, which Redis looks at only
// after the user's permissions. docs/storage.md has the same list as an ACL.
var trialCommands = []string{
	"client|tracking off", "client|caching yes", "eval return 0", "evalsha 0 0", "time", "scan 0 count 1",
	"get KEY", "set KEY v xx", "del KEY", "exists KEY", "expire KEY 1", "pexpire KEY 1", "ttl KEY",
	"hget KEY f", "hmget KEY f", "hgetall KEY", "hset KEY f v f", "hincrby KEY f v", "hdel KEY f",
	"xadd KEY 0-0 f v", "xrange KEY - +", "xdel KEY 1",
	"zadd KEY xx 1 m", "zrem KEY m", "zcard KEY", "zrange KEY 0 0", "zrangebyscore KEY 0 0",
}

// keyPrefixes begin the names of all keys.
var keyPrefixes = []string{"cache:", "pagekiln:", "{recache}:"}

// denied reports whether an error says that the user lacks a permission, or
// that the command has been renamed away.
func denied(err error) bool {
	return err != nil && slices.ContainsFunc([]string{"NOPERM", "unknown command", "user executing the script", "ACL failure"},
		func(words string) bool { return strings.Contains(err.Error(), words) })
}

// missingPermissions returns the ACL rules that the user lacks, such as +xadd
// and ~cache:*. It makes a connection of its own that needs the fewest, since
// the main one cannot be made without some of them.
func missingPermissions(ctx context.Context, c *Conn) (rules []string, err error) {
	option := c.clientOption()
	option.DisableCache, option.OnInvalidations, option.SelectDB = true, nil, 0
	option.ForceSingleClient = len(option.InitAddress) == 1
	client, err := c.dial(option)
	if err != nil {
		return nil, err
	}
	defer client.Close()

	all := trialCommands
	if inCluster(ctx, client) {
		all = slices.Concat([]string{"cluster|slots", "cluster|shards", "asking"}, all)
	} else if c.config.DB != 0 {
		all = slices.Concat([]string{"select " + strconv.Itoa(c.config.DB)}, all)
	}

	// A refusal is about the key if it says so, and otherwise about the command.
	var calls rueidis.Commands
	var commands, patterns []string
	try := func(trial, prefix string) {
		name, _, _ := strings.Cut(trial, " ")
		words := strings.Fields(strings.NewReplacer("|", " ", "KEY", prefix+"probe").Replace(trial))
		calls = append(calls, client.B().Arbitrary(words...).Build().SetSlot(prefix+"probe"))
		commands, patterns = append(commands, "+"+name), append(patterns, "~"+prefix+"*")
	}
	for _, trial := range all {
		try(trial, "pagekiln:")
	}
	for _, prefix := range keyPrefixes {
		try("get KEY", prefix)
		try("del KEY", prefix)
	}
	for i, reply := range client.DoMulti(ctx, calls...) {
		switch err := reply.Error(); {
		case reply.NonRedisError() != nil:
			return nil, err
		case denied(err) && strings.Contains(err.Error(), "permissions to access"):
			rules = append(rules, patterns[i])
		case denied(err):
			rules = append(rules, commands[i])
		}
	}
	slices.Sort(rules)
	return slices.Compact(rules), nil
}

// inCluster does not ask CLUSTER, which may be denied: only a cluster refuses
// a command whose keys lie in two slots.
func inCluster(ctx context.Context, c rueidis.Client) bool {
	if c.Mode() == rueidis.ClientModeCluster {
		return true
	}
	err := c.Do(ctx, c.B().Exists().Key("pagekiln:a", "pagekiln:b").Build()).Error()
	return err != nil && strings.HasPrefix(err.Error(), "CROSSSLOT")
}
