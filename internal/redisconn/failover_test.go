package redisconn_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit/faultnet"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

func eval(script string, args ...string) func(context.Context, rueidis.Client) error {
	return func(ctx context.Context, c rueidis.Client) error {
		return c.Do(ctx, c.B().Eval().Script(script).Numkeys(1).Key("k").Arg(args...).Build()).Error()
	}
}

func TestAScriptsErrorShowsThatItsServerIsNoWorkingMaster(t *testing.T) {
	const redis6 = "ERR Error running script (call to f_0a1b): @user_script:7: @user_script: 7: "
	redis := redistest.Start(t)
	for reply, want := range map[string]bool{
		redis6 + "-READONLY You can't write against a read only replica.":                       true,
		redis6 + "-NOREPLICAS Not enough good replicas to write.":                               true,
		redis6 + "Lua script attempted to access a non local key in a cluster node":             true,
		redis6 + "Lua script attempted to execute a command while the cluster is down":          true,
		"READONLY You can't write against a read only replica. script: 0a1b, on @user_script:7": true,
		redis6 + "-OOM command not allowed when used memory > 'maxmemory'.":                     false,
		redis6 + "-BUSYKEY Target key name already exists.":                                     false,
		"ERR a user's text with READONLY in it":                                                 false,
	} {
		err := open(t, config.Redis{Addr: redis.Addr}).Do(redisconn.Patient(t.Context()), eval("return {err = ARGV[1]}", reply))
		if err == nil || errors.Is(err, redisconn.ErrUnavailable) != want {
			t.Errorf("%s: got %v", reply, err)
		}
	}
}

func TestANodeMovesOffADemotedMaster(t *testing.T) {
	t.Parallel()
	old, next := redistest.Start(t), redistest.Start(t)
	endpoint := faultnet.Start(t, old.Addr)
	c := open(t, config.Redis{Addr: endpoint.Addr})
	ctx, write := redisconn.Patient(t.Context()), eval("return redis.call('SET', KEYS[1], 'v')")
	old.Command(append([]string{"REPLICAOF"}, strings.Split(next.Addr, ":")...)...)
	endpoint.Retarget(next.Addr)
	for deadline := time.Now().Add(30 * time.Second); c.Do(ctx, write) != nil; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal(c.Do(ctx, write))
		}
	}
	if got := next.Command("GET", "k"); got != "v" {
		t.Errorf("the new master has %q", got)
	}
}
