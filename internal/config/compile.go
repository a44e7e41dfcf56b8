package config

import (
	"cmp"
	"fmt"
	"os"
	"strings"

	"github.com/pagekiln/pagekiln/internal/pattern"
	"github.com/pagekiln/pagekiln/internal/urlkey"
	"github.com/pagekiln/pagekiln/internal/yamlfile"
)

// compiler turns the tree of a configuration into a Config. It works down the
// levels: each host starts as a copy of the global settings, and each rule as a
// copy of its host's.
type compiler struct {
	*report
	memos   *pattern.Table
	aliases aliases
	// Most rules inherit their lists, so each is compiled once.
	lists map[string]pattern.List
	sets  map[string]*pattern.Set
}

// compile builds the global level, and from it each host. hostNodes turns the
// value of the hosts key into a node for each host, which may mean reading files.
func compile(r *report, root *yamlfile.Node, hostNodes func(*yamlfile.Node) []*yamlfile.Node) *Config {
	cc := &compiler{report: r, memos: new(pattern.Table), lists: map[string]pattern.List{}, sets: map[string]*pattern.Set{}}
	c := withDefaults[Config]()
	c.Dimensions = builtInDimensions()
	root = cc.moveAudienceUp(root, "")
	decode(cc.report, root, "", c)
	if c.NodeID == "" {
		name, _ := os.Hostname()
		c.NodeID = cmp.Or(name, "pagekiln")
	}
	cc.compileCrawlers(&c.Crawlers, root)
	c.catalogue = c.Crawlers.Catalogue
	c.Dimensions = cc.dimensions(root.Get("dimensions"), "dimensions", c.Dimensions)
	c.find = findDimension(c.Dimensions, cc.aliases)
	c.ClientIP.compile()
	c.Purge.allowed = parseNetworks(c.Purge.Allow)
	cc.compileSettings(&c.Settings)
	checkGlobal(cc.report, c, root)

	c.byID, c.byDomain = map[int]*Host{}, map[string][]domain{}
	firstUse := map[string]*yamlfile.Node{}
	for _, n := range hostNodes(root.Get("hosts")) {
		if !expect(cc.report, n, "hosts", yamlfile.Mapping) {
			continue
		}
		if h := cc.host(c, root, n); cc.checkUnique(firstUse, h, n) && h.Enabled {
			c.add(h)
		}
	}
	if len(c.Hosts) == 0 {
		cc.notice(root.Near("hosts"), "hosts", "no host is enabled, so every request is refused")
	}
	checkTLS(cc.report, c, root)
	return c
}

// checkUnique reports whether no earlier host has the id or a domain of h.
func (cc *compiler) checkUnique(firstUse map[string]*yamlfile.Node, h *Host, n *yamlfile.Node) bool {
	free := true
	take := func(key, value string) {
		at := n.Near(key)
		if first := firstUse[key+value]; first != nil {
			cc.fail(at, "hosts."+key, "%s is already used at %s:%d", value, first.File, first.Line)
			free = false
			return
		}
		firstUse[key+value] = at
	}
	if h.ID != 0 {
		take("id", fmt.Sprint(h.ID))
	}
	for _, d := range h.Domains {
		if h.Enabled {
			take("domain", d)
		}
	}
	return free
}

func (c *Config) add(h *Host) {
	c.Hosts = append(c.Hosts, h)
	c.byID[h.ID] = h
	for _, d := range h.Domains {
		name, port, _ := urlkey.AppendHost(nil, []byte(d)) // checked when decoded
		c.byDomain[string(name)] = append(c.byDomain[string(name)], domain{h, port})
	}
}

func (c *ClientIP) compile() { c.trusted = parseNetworks(c.TrustedProxies) }

func (cc *compiler) compileSettings(s *Settings) {
	s.Render.blocked = cc.list(s.Render.BlockedPatterns)
	s.Render.ignored = cc.list(s.Render.IgnoredRequests)
	cc.compileCookies(&s.Bypass.Cache)
	s.TrackingParams.names = cc.set("names", s.TrackingParams.Params, func() func([]byte) bool {
		return cc.list(s.TrackingParams.Params).Match
	})
	s.BothitRecache.agents = cc.set("agents", s.BothitRecache.MatchUA, func() func([]byte) bool {
		find := findAgent(cc.aliases.compileAll(s.BothitRecache.MatchUA))
		return func(ua []byte) bool { return find(ua) >= 0 }
	})
}

// list compiles patterns that passed their check.
func (cc *compiler) list(texts []string) pattern.List {
	key := strings.Join(texts, "\x00")
	if _, known := cc.lists[key]; !known {
		cc.lists[key] = pattern.MustList(texts...)
	}
	return cc.lists[key]
}

func (cc *compiler) set(kind string, texts []string, compile func() func([]byte) bool) *pattern.Set {
	key := kind + strings.Join(texts, "\x00")
	if cc.sets[key] == nil {
		cc.sets[key] = cc.memos.Set(compile())
	}
	return cc.sets[key]
}
