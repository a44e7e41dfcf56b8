package redisconn

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/redis/rueidis"
)

const (
	probeTimeout  = time.Second
	probeInterval = 100 * time.Millisecond
	// redialAfter is when a failing client is replaced: its idea of the
	// cluster's masters may be what is wrong.
	redialAfter = time.Second
)

// probeKey is never set.
var probeKey = PurgesKey("probe")

func (c *Conn) setState(next *state) {
	if old := c.state.Swap(next); old.decided != nil {
		close(old.decided)
	}
}

// keepConnected is the prober. It owns the client: it dials, pings until Redis
// answers, and then sleeps until c.probe says that Redis may be down.
func (c *Conn) keepConnected(ctx context.Context) {
	var client rueidis.Client
	defer func() {
		c.setState(&state{cause: fmt.Errorf("%w: the connection is closed", ErrUnavailable)})
		if client != nil {
			client.Close()
		}
	}()

	var failingSince time.Time
	reported := false
	for ctx.Err() == nil {
		var err error
		if client == nil {
			if client, err = c.dial(c.clientOption()); err != nil {
				client = nil
			}
		}
		if err == nil {
			err = ping(ctx, client)
		}
		if err == nil {
			if reported {
				c.log.Info("Redis is back", "addr", c.config.Addr)
			}
			failingSince, reported = time.Time{}, false
			c.setState(&state{client: client})
			select {
			case <-c.probe:
				c.inspector.permitted.Store(false) // the next server may be another
			case <-ctx.Done():
			}
			continue
		}

		c.setState(&state{cause: fmt.Errorf("%w: %w", ErrUnavailable, err)})
		if !reported && ctx.Err() == nil {
			reported = true
			c.log.Warn("Redis is unavailable; serving from this node alone", "addr", c.config.Addr, "error", err)
		}
		if failingSince.IsZero() {
			failingSince = time.Now()
		} else if client != nil && time.Since(failingSince) > redialAfter {
			client.Close()
			client, failingSince = nil, time.Time{}
		}
		select {
		case <-time.After(probeInterval):
		case <-ctx.Done():
		}
	}
}

// ping sends a write that changes nothing, which a full Redis takes, and a
// replica or a cluster that is down does not.
func ping(ctx context.Context, client rueidis.Client) error {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	return client.Do(ctx, client.B().Del().Key(probeKey).Build()).Error()
}

func (c *Conn) clientOption() rueidis.ClientOption {
	option := rueidis.ClientOption{
		Username: c.config.Username, Password: c.config.Password, SelectDB: c.config.DB,
		ClientName:        "pagekiln",
		CacheSizeEachConn: int(c.config.ClientCacheSize),
		OnInvalidations:   c.invalidated,
		DisableRetry:      true,
		// One connection to each server keeps replies and invalidations in order.
		PipelineMultiplex: -1,
		ConnWriteTimeout:  2 * backgroundTimeout,
		Dialer:            net.Dialer{Timeout: probeTimeout, KeepAlive: time.Second},
	}
	for addr := range strings.SplitSeq(c.config.Addr, ",") {
		option.InitAddress = append(option.InitAddress, strings.TrimSpace(addr))
	}
	if c.config.TLS {
		option.TLSConfig = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	return option
}

func (c *Conn) dial(option rueidis.ClientOption) (rueidis.Client, error) {
	if c.config.SentinelMaster == "" {
		return rueidis.NewClient(option)
	}
	option.Sentinel = rueidis.SentinelOption{MasterSet: c.config.SentinelMaster, Dialer: option.Dialer, TLSConfig: option.TLSConfig}
	client, err := rueidis.NewClient(option)
	if err != nil && c.config.Password != "" && strings.Contains(err.Error(), "NOAUTH") {
		// These sentinels want a password too.
		option.Sentinel.Username, option.Sentinel.Password = c.config.Username, c.config.Password
		return rueidis.NewClient(option)
	}
	return client, err
}
