package redisconn

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/rueidis"
)

var errSlotsReply = errors.New("the reply to CLUSTER SLOTS names no master")

// Masters returns a client for each server that holds keys, in the order of
// their addresses. It asks what the client has to ask anyway, CLUSTER SLOTS, so
// it needs no further permission and no answer from a replica.
func Masters(ctx context.Context, c rueidis.Client) ([]rueidis.Client, error) {
	if c.Mode() != rueidis.ClientModeCluster {
		return []rueidis.Client{c}, nil
	}
	nodes := c.Nodes()
	known := slices.Sorted(maps.Keys(nodes))
	// The key makes the client send the question to a master.
	ranges, err := c.Do(ctx, c.B().ClusterSlots().Build().SetSlot(probeKey)).ToArray()
	if err != nil {
		return nil, err
	}
	var found []int
	for _, slots := range ranges {
		addr, err := masterOf(slots)
		if err != nil {
			return nil, err
		}
		// A cluster may leave out the host, which then is the one that was asked.
		at := slices.IndexFunc(known, func(k string) bool { return k == addr || addr[0] == ':' && strings.HasSuffix(k, addr) })
		if at < 0 {
			return nil, fmt.Errorf("%w: there is no connection yet to the master at %s", rueidis.ErrNoSlot, addr)
		}
		found = append(found, at)
	}
	slices.Sort(found)
	var masters []rueidis.Client
	for _, at := range slices.Compact(found) {
		masters = append(masters, nodes[known[at]])
	}
	return masters, nil
}

// masterOf reads one element of CLUSTER SLOTS: first slot, last slot, master, replicas.
func masterOf(slots rueidis.RedisMessage) (addr string, err error) {
	fields, _ := slots.ToArray()
	if len(fields) < 3 {
		return "", errSlotsReply
	}
	master, _ := fields[2].ToArray()
	if len(master) < 2 {
		return "", errSlotsReply
	}
	host, _ := master[0].ToString()
	port, err := master[1].AsInt64()
	return net.JoinHostPort(host, strconv.FormatInt(port, 10)), err
}
