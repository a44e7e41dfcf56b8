package config

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/pattern"
	"github.com/pagekiln/pagekiln/internal/urlkey"
	"github.com/pagekiln/pagekiln/internal/yamlfile"
)

// config builds the global level, and from it each host.
func (l *loader) config(root *yamlfile.Node) *Config {
	c := withDefaults[Config]()
	c.Dimensions = builtInDimensions()
	root = l.hoistAudience(root, "")
	decode(&l.report, root, "", c)
	if c.NodeID == "" {
		name, _ := os.Hostname()
		c.NodeID = cmp.Or(name, "pagekiln")
	}
	c.Dimensions = l.dimensions(root.Get("dimensions"), "dimensions", c.Dimensions)
	c.find = findDimension(c.Dimensions)
	c.ClientIP.compile()
	l.compileSettings(&c.Settings)
	l.checkGlobal(c, root)

	c.byID, c.byDomain = map[int]*Host{}, map[string][]domain{}
	firstUse := map[string]*yamlfile.Node{}
	for _, n := range l.hostNodes(root.Get("hosts")) {
		if !l.expect(n, "hosts", yamlfile.Mapping) {
			continue
		}
		if h := l.host(c, root, n); l.claim(firstUse, h, n) && h.Enabled {
			c.add(h)
		}
	}
	if len(c.Hosts) == 0 {
		l.notice(root.Near("hosts"), "hosts", "no host is enabled, so every request is refused")
	}
	return c
}

// claim refuses a host whose id or domain another has taken.
func (l *loader) claim(firstUse map[string]*yamlfile.Node, h *Host, n *yamlfile.Node) bool {
	free := true
	take := func(key, value string) {
		at := n.Near(key)
		if first := firstUse[key+value]; first != nil {
			l.fail(at, "hosts."+key, "%s is already used at %s:%d", value, first.File, first.Line)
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

func (c *ClientIP) compile() {
	c.trusted = make([]netip.Prefix, len(c.TrustedProxies))
	for i, network := range c.TrustedProxies {
		c.trusted[i] = netip.MustParsePrefix(network)
	}
}

// checkGlobal finds the faults that involve more than one key.
func (l *loader) checkGlobal(c *Config, root *yamlfile.Node) {
	fail := func(key, cause string) { l.fail(root.Near(key), key, "%s", cause) }
	notice := func(key, cause string) { l.notice(root.Near(key), key, "%s", cause) }
	if roles := root.Get("roles"); roles != nil && roles.Shape == yamlfile.List && len(roles.Items) == 0 {
		fail("roles", "must name at least one role")
	}
	if tls := c.Server.TLS; tls.Enabled && (tls.CertFile == "" || tls.KeyFile == "") {
		fail("server.tls.enabled", "needs cert_file and key_file")
	}
	if s3 := c.Fallback.S3; s3.Bucket == "" && s3.Endpoint != "" {
		fail("fallback.s3.endpoint", "needs a bucket")
	} else if s3.Bucket == "" && s3.Prefix+s3.AccessKey != "" {
		notice("fallback.s3", "has no effect without a bucket")
	}
	if c.Internal.Listen != "" && c.Redis.Addr == "" {
		notice("internal.listen", "has no effect without redis.addr")
	}
	if s3 := c.Fallback.S3; (s3.AccessKey == "") != (s3.SecretKey == "") {
		fail("fallback.s3", "access_key and secret_key go together")
	}
	if c.Redis.Addr == "" && root.Get("redis.addr") == nil && root.Get("redis") != nil && len(root.Get("redis").Pairs) > 0 {
		notice("redis", "has no addr, so the embedded index is used")
	}
	if len(c.ClientIP.Headers) > 0 && root.Get("client_ip.trusted_proxies") == nil {
		notice("client_ip.headers", "are believed only from loopback; list other proxies in client_ip.trusted_proxies")
	}
	if parts, err := ParseTemplate(c.EventLogging.File.Template); err == nil {
		for _, part := range parts {
			if slices.Contains(blankFields, part.Field) {
				notice("event_logging.File.template", "{"+part.Field+"} is always written as -")
			}
		}
	}
	l.checkListeners(c, root)
	l.checkSettings(c, &c.Settings, root, "")
}

func (l *loader) checkListeners(c *Config, root *yamlfile.Node) {
	listeners := []struct {
		key, addr string
		on        bool
	}{
		{"server.listen", c.Server.Listen, c.HasRole(RoleGateway)},
		{"admin.listen", c.Admin.Listen, true},
		{"server.tls.listen", c.Server.TLS.Listen, c.Server.TLS.Enabled},
		{"internal.listen", c.Internal.Listen, true},
		{"metrics.listen", c.Metrics.Listen, c.Metrics.Enabled},
	}
	for i, b := range listeners {
		for _, a := range listeners[:i] {
			if !a.on || !b.on || !samePort(a.addr, b.addr) {
				continue
			}
			if root.Get(b.key) == nil {
				l.fail(root.Near(a.key), a.key, "uses the same port as %s", b.key)
			} else {
				l.fail(root.Near(b.key), b.key, "uses the same port as %s", a.key)
			}
		}
	}
}

func samePort(a, b string) bool {
	hostA, portA, _ := net.SplitHostPort(a)
	hostB, portB, _ := net.SplitHostPort(b)
	everywhere := func(host string) bool { return host == "" || host == "0.0.0.0" || host == "::" }
	return portA != "" && portA != "0" && portA == portB && (hostA == hostB || everywhere(hostA) || everywhere(hostB))
}

// checkSettings remarks on what the level n itself sets to no effect.
func (l *loader) checkSettings(c *Config, s *Settings, n *yamlfile.Node, path string) {
	notice := func(key string, when bool, format string, args ...any) {
		if at := n.Get(key); at != nil && when {
			l.notice(at, dotted(path, key), format, args...)
		}
	}
	notice("render.timeout", s.Render.Timeout > c.Chrome.Render.MaxTimeout, "is capped by chrome.render.max_timeout (%s)", c.Chrome.Render.MaxTimeout)
	notice("bypass.cache.mode", !s.Bypass.Cache.Enabled && n.Get("bypass.cache.enabled") == nil, "has no effect until bypass.cache.enabled is true")
	cache := &s.Bypass.Cache
	for _, key := range []string{"bypass.cache.ttl", "bypass.cache.status_codes"} {
		notice(key, cache.Mode != ModeTTL, "has no effect in %s mode, where the origin decides", cache.Mode)
	}
	notice("bypass.cache.expired", cache.Mode == ModeOptIn, "has no effect in opt_in mode, whose TTL is hard")
	notice("render.blocked_resource_types", slices.Contains(s.Render.BlockedResourceTypes, "SignedExchange"), "SignedExchange has no effect")
	notice("bothit_recache.enabled", s.BothitRecache.Enabled && !c.HasRole(RoleDaemon) && c.Redis.Addr == "",
		"has no effect without the daemon role, here or on a node that shares redis.addr")
	for _, key := range []string{"cache_sharding.replication_factor", "cache_sharding.distribution_strategy", "cache_sharding.push_on_render", "cache_sharding.replicate_on_pull"} {
		notice(key, !s.CacheSharding.Enabled && n.Get("cache_sharding.enabled") == nil, "has no effect until cache_sharding.enabled is true")
	}
	notice("bypass.ssrf_protection", !s.Bypass.SSRFProtection, "false has no effect: only configured domains and origins are ever fetched")
	notice("cache_sharding.enabled", s.CacheSharding.Enabled && (c.Redis.Addr == "" || c.Internal.Listen == ""), "has no effect without redis.addr and internal.listen")
}

func (l *loader) compileSettings(s *Settings) {
	s.Render.blocked = l.list(s.Render.BlockedPatterns)
	s.Render.ignored = l.list(s.Render.IgnoredRequests)
	s.TrackingParams.names = l.set("names", s.TrackingParams.Params, func() func([]byte) bool {
		return l.list(s.TrackingParams.Params).Match
	})
	s.BothitRecache.agents = l.set("agents", s.BothitRecache.MatchUA, func() func([]byte) bool {
		find := findAgent(compileAgents(s.BothitRecache.MatchUA))
		return func(ua []byte) bool { return find(ua) >= 0 }
	})
}

// list compiles patterns that passed their check.
func (l *loader) list(texts []string) pattern.List {
	key := strings.Join(texts, "\x00")
	if _, known := l.lists[key]; !known {
		l.lists[key] = pattern.MustList(texts...)
	}
	return l.lists[key]
}

func (l *loader) set(kind string, texts []string, compile func() func([]byte) bool) *pattern.Set {
	key := kind + strings.Join(texts, "\x00")
	if l.sets[key] == nil {
		l.sets[key] = l.memos.Set(compile())
	}
	return l.sets[key]
}

// compileAgents compiles a match_ua list that passed its check.
func compileAgents(texts []string) (all []agentPattern) {
	for _, text := range texts {
		agents, _ := compileAgent(text)
		all = append(all, agents...)
	}
	return all
}
