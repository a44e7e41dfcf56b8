package shardnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
)

// configuredAddress returns the address that peers are to connect to, or ""
// for a listener on all interfaces, whose address depends on the way to Redis.
func configuredAddress(settings config.Internal, bound *net.TCPAddr) string {
	if settings.Advertise != "" || bound.IP.IsUnspecified() {
		return settings.Advertise
	}
	host, _, _ := net.SplitHostPort(settings.Listen)
	return net.JoinHostPort(host, strconv.Itoa(bound.Port))
}

// findAddress gives a node that has no address yet that of the interface which
// leads to Redis. Any of the servers will do, as the name of one may not resolve.
func (c *Cluster) findAddress(ctx context.Context) error {
	if c.me().Addr != "" {
		return nil
	}
	if !c.o.Redis.Up() {
		return errors.New("this node learns its address once Redis answers")
	}
	var failed error
	for server := range strings.SplitSeq(c.redisAddr, ",") {
		// Connecting a UDP socket sends nothing, but picks the interface.
		route, err := (&net.Dialer{Timeout: attemptTimeout}).DialContext(ctx, "udp", strings.TrimSpace(server))
		if err != nil {
			failed = errors.Join(failed, err)
			continue
		}
		addr := net.JoinHostPort(route.LocalAddr().(*net.UDPAddr).IP.String(), strconv.Itoa(c.port))
		c.foundAddr.Store(&addr)
		return route.Close()
	}
	return fmt.Errorf("cannot tell at which address peers reach this node: set internal.advertise: %w", failed)
}

// me returns this node as it is announced.
func (c *Cluster) me() Member {
	self := c.self
	if addr := c.foundAddr.Load(); addr != nil {
		self.Addr = *addr
	}
	return self
}
