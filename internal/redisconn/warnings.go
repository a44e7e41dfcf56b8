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

type warnings struct {
	// permitted is set once the user is known to have every permission. It is
	// cleared by a refusal and by a lost connection.
	permitted atomic.Bool

	mu   sync.Mutex
	text [topics]string
}

// Warnings says what is wrong with the settings of Redis, each with its remedy.
func (c *Conn) Warnings() []string {
	c.warnings.mu.Lock()
	defer c.warnings.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.warnings.text[:]), func(text string) bool { return text == "" })
}

// setWarning logs a warning when it is new or has changed. An empty text ends it.
func (c *Conn) setWarning(about topic, text string) {
	c.warnings.mu.Lock()
	defer c.warnings.mu.Unlock()
	// The count of evicted keys changes all the time.
	if old := c.warnings.text[about]; text != "" && text != old && (about != aboutEvictedKeys || old == "") {
		c.log.Warn(text)
	}
	c.warnings.text[about] = text
}

func (c *Conn) keepInspecting(ctx context.Context) {
	for {
		select {
		case <-time.After(inspectInterval):
			c.inspect(ctx)
		case <-ctx.Done():
			return
		}
	}
}

// inspect brings the warnings up to date. What cannot be asked stays as it was.
func (c *Conn) inspect(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, longPatience)
	defer cancel()
	now := c.state.Load()
	answers := now.client != nil || now.cause != nil && !unreachable(now.cause)
	if answers && !c.warnings.permitted.Swap(true) {
		rules, err := c.missingPermissions(ctx)
		if err == nil && len(rules) == 0 && denied(now.cause) {
			err = now.cause // from a sentinel, which the trials do not reach
		}
		switch {
		case denied(err):
			c.setWarning(aboutPermissions, fmt.Sprintf("Redis refuses a command that pagekiln needs to connect: %v; allow it with ACL SETUSER", err))
		case len(rules) > 0:
			c.setWarning(aboutPermissions, "Redis refuses commands or keys that pagekiln needs; add these to its user with ACL SETUSER: "+strings.Join(rules, " "))
		case err == nil:
			c.setWarning(aboutPermissions, "")
		}
		if err != nil || len(rules) > 0 {
			c.warnings.permitted.Store(false)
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
	c.setWarning(aboutPolicy, policy)
	c.setWarning(aboutEvictedKeys, evicted)
}
