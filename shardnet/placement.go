package shardnet

import (
	"math/rand/v2"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
)

// preference orders the gateways, which are sorted by ID, as holders of a key.
func preference(gateways []string, k page.Key, strategy config.Distribution) []string {
	switch {
	case len(gateways) == 0 || strategy == config.PrimaryOnly:
		return nil
	case strategy == config.Random:
		order := slices.Clone(gateways)
		rand.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
		return order
	}
	first := xxhash.Sum64String(redisconn.EntryKey(k)) % uint64(len(gateways))
	return slices.Concat(gateways[first:], gateways[:first])
}

// targets returns the peers that should get a copy, given who has one. Only
// gateways hold pages, and the next in order takes the place of one that is down.
func (t *transfers) targets(k page.Key, s config.CacheSharding, holders []string) (chosen []*peer) {
	if !s.Enabled || !s.PushOnRender {
		return nil
	}
	var gateways []string
	wanted := s.ReplicationFactor - len(holders)
	for _, m := range t.members.list() {
		if slices.Contains(m.Roles, config.RoleGateway) {
			gateways = append(gateways, m.ID)
		} else if slices.Contains(holders, m.ID) {
			wanted++
		}
	}
	for _, id := range preference(gateways, k, s.DistributionStrategy) {
		if p := t.members.roster.peer(id); len(chosen) < wanted && p != nil && p.isUp() && !slices.Contains(holders, id) {
			chosen = append(chosen, p)
		}
	}
	return chosen
}
