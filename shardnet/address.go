package shardnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/redisconn"
)

// ownAddress is the address at which peers reach this node. It usually follows
// from the settings. For a listener on all interfaces it is that of the interface
// which leads to Redis, and so is unknown until Redis answers.
type ownAddress struct {
	known        atomic.Pointer[string]
	port         int    // of the listener
	redisServers string // redis.addr
}

func newOwnAddress(cfg *config.Config, bound *net.TCPAddr) *ownAddress {
	a := &ownAddress{port: bound.Port, redisServers: cfg.Redis.Addr}
	addr := cfg.Internal.Advertise
	if addr == "" && !bound.IP.IsUnspecified() {
		host, _, _ := net.SplitHostPort(cfg.Internal.Listen)
		addr = net.JoinHostPort(host, strconv.Itoa(bound.Port))
	}
	a.known.Store(&addr)
	return a
}

// get returns "" while the address is unknown.
func (a *ownAddress) get() string { return *a.known.Load() }

// find works out an address that is still unknown. It tries each Redis server,
// as the name of one may not resolve.
func (a *ownAddress) find(ctx context.Context, redis *redisconn.Conn) error {
	if a.get() != "" {
		return nil
	}
	if !redis.Up() {
		return errors.New("this node learns its address once Redis answers")
	}
	var failed error
	for server := range strings.SplitSeq(a.redisServers, ",") {
		// Connecting a UDP socket sends nothing, but picks the interface.
		route, err := (&net.Dialer{Timeout: attemptTimeout}).DialContext(ctx, "udp", strings.TrimSpace(server))
		if err != nil {
			failed = errors.Join(failed, err)
			continue
		}
		addr := net.JoinHostPort(route.LocalAddr().(*net.UDPAddr).IP.String(), strconv.Itoa(a.port))
		a.known.Store(&addr)
		return route.Close()
	}
	return fmt.Errorf("cannot tell at which address peers reach this node: set internal.advertise: %w", failed)
}
