// Package shared keeps a node in step with Redis. A Follower reads the purge log,
// and Records keeps the shared index true to this node's copies. Neither takes
// what is missing from Redis for a deletion: docs/store-model.md says why.
//
// It imports local, hot, index, purge and redisconn.
package shared

import (
	"log/slog"

	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/index"
	"github.com/pagekiln/pagekiln/store/internal/local"
	"github.com/pagekiln/pagekiln/store/internal/purge"
)

// Options are the parts of a node that has Redis.
type Options struct {
	Conn     *redisconn.Conn
	Hot      *hot.Tier
	Embedded *index.Embedded
	History  *purge.History
	Copies   *local.Copies
	Cleaner  *local.Cleaner
	Logger   *slog.Logger
	Warnings *work.Warnings

	Node string // this node's name among the holders of a copy
	// Clustered says that other nodes' copies can be had.
	Clustered bool
	// DeleteRemovesPage is redis.delete_removes_page.
	DeleteRemovesPage bool
}

// Open asks Redis nothing. Follower.Start does.
func Open(o Options) (*purge.Log, *Records, *Follower) {
	f := &Follower{Options: o, purged: work.NewSignal()}
	f.log = purge.OpenLog(o.Conn, o.History, f)
	f.records = &Records{Options: o, redis: index.NewRedis(o.Conn), log: f.log}
	return f.log, f.records, f
}
