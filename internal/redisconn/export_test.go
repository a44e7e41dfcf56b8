package redisconn

import "context"

// Inspect does at once what is otherwise done every few seconds.
func (c *Conn) Inspect(ctx context.Context) { c.inspector.inspect(ctx) }
