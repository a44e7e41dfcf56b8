package redisconn

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// inspectInterval is how soon a change to Redis's settings is noticed.
const inspectInterval = 10 * time.Second

// topic is what a warning is about. Each has one warning at most.
type topic int

const (
	aboutPermissions topic = iota
	aboutPolicy
	aboutEvictedKeys
	topics
)

// inspector looks at the settings of Redis now and then, and keeps a warning for
// each that is wrong.
type inspector struct {
	conn *Conn
	// permitted is set once the user is known to have every permission. It is
	// cleared by a refusal and by a lost connection.
	permitted atomic.Bool

	mu   sync.Mutex
	text [topics]string
}

func (in *inspector) warnings() []string {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(in.text[:]), func(text string) bool { return text == "" })
}

// setWarning logs a warning when it is new or has changed. An empty text ends it.
func (in *inspector) setWarning(about topic, text string) {
	in.mu.Lock()
	defer in.mu.Unlock()
	// The count of evicted keys changes all the time, so that warning is logged only once.
	if old := in.text[about]; text != "" && text != old && (about != aboutEvictedKeys || old == "") {
		in.conn.log.Warn(text)
	}
	in.text[about] = text
}

func (in *inspector) run(ctx context.Context) {
	for {
		select {
		case <-time.After(inspectInterval):
			in.inspect(ctx)
		case <-ctx.Done():
			return
		}
	}
}

// inspect brings the warnings up to date. What cannot be asked stays as it was.
func (in *inspector) inspect(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, backgroundTimeout)
	defer cancel()
	now := in.conn.state.Load()
	answers := now.client != nil || now.cause != nil && !unreachable(now.cause)
	if answers && !in.permitted.Swap(true) {
		rules, err := missingPermissions(ctx, in.conn)
		if err == nil && len(rules) == 0 && denied(now.cause) {
			err = now.cause // from a sentinel, which the trial commands do not reach
		}
		switch {
		case denied(err):
			in.setWarning(aboutPermissions, fmt.Sprintf("Redis refuses a command that pagekiln needs to connect: %v; allow it with ACL SETUSER", err))
		case len(rules) > 0:
			in.setWarning(aboutPermissions, "Redis refuses commands or keys that pagekiln needs; add these to its user with ACL SETUSER: "+strings.Join(rules, " "))
		case err == nil:
			in.setWarning(aboutPermissions, "")
		}
		if err != nil || len(rules) > 0 {
			in.permitted.Store(false)
		}
	}
	if now.client == nil {
		return
	}
	e, err := readEviction(ctx, now.client)
	if err != nil {
		return
	}
	var policy, evicted string
	if len(e.policies) > 0 {
		policy = fmt.Sprintf("Redis has maxmemory-policy %s, which can drop the purge log and the recache queues when it is full; set it to noeviction", strings.Join(e.policies, " and "))
	}
	if e.keys > 0 {
		evicted = fmt.Sprintf("Redis has evicted keys (%d since it started), so recache jobs may be lost; give it more memory, and set maxmemory-policy to noeviction", e.keys)
	}
	in.setWarning(aboutPolicy, policy)
	in.setWarning(aboutEvictedKeys, evicted)
}
