package config

import (
	"strings"
	"testing"
)

func TestASettingThatCannotTakeEffectSaysSo(t *testing.T) {
	for yaml, key := range map[string]string{
		"fallback: {s3: {prefix: a}}":                                                 "fallback.s3",
		"internal: {listen: '127.0.0.1:10071', auth_key: k}":                          "internal.listen",
		"bypass: {cache: {enabled: true, mode: http, ttl: 1h}}":                       "bypass.cache.ttl",
		"bypass: {cache: {enabled: true, mode: opt_in, expired: {strategy: delete}}}": "bypass.cache.expired",
		"render: {blocked_resource_types: [SignedExchange]}":                          "render.blocked_resource_types",
		"{roles: [gateway], bothit_recache: {enabled: true}}":                         "bothit_recache.enabled",
		"server: {tls: {acme: {enabled: true}}}":                                      "server.tls",
		"server: {tls: {enabled: true, acme: {enabled: true}}}":                       "server.tls.acme.enabled",
		"cache_sharding: {replication_factor: 3}":                                     "cache_sharding.replication_factor",
		"event_logging: {file: {template: '{title}'}}":                                "event_logging.file.template",
	} {
		if notices := parse(t, yaml).Notices; !strings.Contains(strings.Join(notices, "\n"), key+": ") {
			t.Errorf("%s: %q", yaml, notices)
		}
	}
}
