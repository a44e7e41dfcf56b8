package config

import (
	"net"
	"slices"

	"github.com/pagekiln/pagekiln/internal/yamlfile"
)

// checkGlobal finds the faults that involve more than one key.
func checkGlobal(r *report, c *Config, root *yamlfile.Node) {
	fail := func(key, cause string) { r.fail(root.Near(key), key, "%s", cause) }
	notice := func(key, cause string) { r.notice(root.Near(key), key, "%s", cause) }
	if roles := root.Get("roles"); roles != nil && roles.Shape == yamlfile.List && len(roles.Items) == 0 {
		fail("roles", "must name at least one role")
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
				notice("event_logging.file.template", "{"+part.Field+"} is always written as -")
			}
		}
	}
	checkListeners(r, c, root)
	checkSettings(r, c, &c.Settings, root, "")
}

func checkListeners(r *report, c *Config, root *yamlfile.Node) {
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
				r.fail(root.Near(a.key), a.key, "uses the same port as %s", b.key)
			} else {
				r.fail(root.Near(b.key), b.key, "uses the same port as %s", a.key)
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

// checkSettings gives a notice for each key that the level n sets to no effect.
func checkSettings(r *report, c *Config, s *Settings, n *yamlfile.Node, path string) {
	notice := func(key string, when bool, format string, args ...any) {
		if at := n.Get(key); at != nil && when {
			r.notice(at, dotted(path, key), format, args...)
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
