package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestEveryFaultIsListedInOrder(t *testing.T) {
	equal(t, "faults", strings.Split(faults(t, `server:
  timout: 5s
  concurrency: 1.9
render:
  cache: {ttl: 30, status_codes: [200, 99]}
hosts:
  - domain: https://example.com
    url_rules:
      - {match: "~(", action: rendr}
`), "\n"), []string{
		"c.yaml:2: server.timout: unknown key; the nearest is timeout",
		`c.yaml:3: server.concurrency: must be a whole number (got "1.9")`,
		`c.yaml:5: render.cache.ttl: must be a duration with a unit, such as 500ms, 30s, 15m, 1h or 7d (got "30")`,
		`c.yaml:5: render.cache.status_codes: must be at least 200 (got "99")`,
		"c.yaml:7: hosts.id: is required",
		`c.yaml:7: hosts.domain: must be a plain name such as example.com or localhost:3000, with no scheme, path or * (got "https://example.com")`,
		`c.yaml:9: hosts.url_rules.match: bad regexp (RE2 syntax): missing closing ) at "(" (got "~(")`,
		`c.yaml:9: hosts.url_rules.action: must be one of render, bypass, block, status_403, status_404, status_410, status (got "rendr")`,
	})
}

func rules(text string) string { return "hosts: [{id: 1, domain: h, url_rules: [" + text + "]}]" }

var badFiles = map[string]string{
	"render: {locale: de_DE.UTF-8}":                           "render.locale: must be one language tag",
	"render: {locale: 'de,en'}":                               "render.locale: must be one language tag",
	"render: {locale: x-own}":                                 "render.locale: must be one language tag",
	"render: {timezone: Europe/Berln}":                        "render.timezone: must be UTC or an IANA time zone",
	"render: {timezone: Local}":                               "render.timezone: must be UTC or an IANA time zone",
	"server: {1: x, listen: nowhere}":                         "server.1: unknown key",
	"server:\n  name: a\n  name: b":                           "c.yaml:3: name: set twice; the first is on line 2",
	"server:\n\tname: a":                                      "c.yaml:2: not valid YAML",
	"eg_id:\u00a0a\nlog:\n  level: info":                      "c.yaml:1: not valid YAML: this line holds a no-break space",
	"x-a: [" + strings.Repeat("1,", 600000) + "]":             "too many values",
	strings.Repeat("x-a:\n  b: 1\n", 3000):                    "more than 2000 keys",
	"server: [a]":                                             "must be a mapping, not a list",
	"- id: 1":                                                 "must be a mapping, not a list",
	"eg_id: a\n---\neg_id: b":                                 "a second YAML document",
	"eg_id: caf\xe9":                                          "c.yaml:1: this line is not valid UTF-8",
	"eg_id: ${KILN_UNSET}":                                    "KILN_UNSET is not set",
	"storage: {max_size: '1,5GB'}":                            "must be a size",
	"storage: {max_size: 1.5}":                                "must be a size",
	"render: {timeout: -1s}":                                  "must be a duration",
	"render: {timeout: 999999999d}":                           "at most 50 years",
	"render: {cache: {expired: {strategy: ''}}}":              "must be one of",
	"recache: {rs_capacity_reserved: .nan}":                   "must be a number",
	"roles: []":                                               "at least one role",
	"admin: {listen: '127.0.0.1:10070'}":                      "same port as server.listen",
	"server: {tls: {enabled: true}}":                          "needs cert_file",
	"server: {tls: {certificates: [{cert_file: a}]}}":         "certificates.key_file: is required",
	"server: {tls: {certificates: [~]}}":                      "an item is blank",
	"server: {tls: {acme: {directory: 'http://ca/dir'}}}":     "must be the https:// URL",
	"server: {tls: {acme: {email: 'a@b, c@d'}}}":              "must be one address",
	"bothit_recache: {match_ua: [$Googlebots]}":               "unknown alias",
	"bothit_recache:\n  match_ua:\n    - *Slurp*":             "c.yaml:3: an alias with no anchor",
	"headers: {safe_request: [Host]}":                         "cannot be passed on",
	"event_logging: {file: {template: '{ulr}'}}":              "the nearest is {url}",
	"dimensions: {a: {id: 1}, b: {id: 1}}":                    "already the id of a",
	"dimensions: {a: {id: 0}}":                                "0 belongs to",
	"unmatched_dimension: tv\n" + rules(""):                   "c.yaml:1: unmatched_dimension: must be one of block, bypass, desktop, mobile",
	"hosts: [{id: 1, domain: a}, {id: 1, domain: b}]":         "hosts.id: 1 is already used",
	"hosts: [{id: 1, domain: a}, {id: 2, domain: A}]":         "hosts.domain: a is already used",
	"hosts: [{id: 1, domain: a, origin: 'http://o/app'}]":     "no path",
	"hosts: [{id: 1, domain: a, sitemaps: ['http://b/s']}]":   "not a URL of this host",
	"hosts:\n  id: 1":                                         "must be a list",
	"hosts: {include: none/*.yaml}":                           "no file matches",
	rules("{match: blog}"):                                    "must start with /",
	rules("{match: '/a?b=1'}"):                                "use match_query",
	rules("{match: /a, action: status}"):                      "needs status.code",
	rules("{match: /a, status: {code: 404}}"):                 "needs action: status",
	rules("{match: /a, action: status, status: {code: 301}}"): "needs status.headers.Location",
	rules(`{match: /a, action: block, status: {headers: {X: "a\r\nSet-Cookie: b"}}}`): "line break",
	rules("{match: /a, render: {dimension: tv}}"):                                     "no render dimension of this name",
	"x-a: " + strings.Repeat("[", 100000):                                             "nested too deeply",
	"x-a:\n" + strings.Repeat("- ", 5000) + "a":                                       "nested too deeply",
	"limits: {config: 1KiB}\nx-a: " + strings.Repeat("a", 2000):                       "larger than limits.config (1.0 KiB)",
}

func TestFaultsNameTheirCause(t *testing.T) {
	t.Parallel()
	for yaml, want := range badFiles {
		if got := faults(t, yaml); !strings.Contains(got, want) {
			t.Errorf("%.80q: got %q, want %q", yaml, got, want)
		}
	}
}

func TestOneFaultMakesOneMessage(t *testing.T) {
	equal(t, "faults", faults(t, "hosts:\n  - id: 1\n    domain: caf\xe9.example"), "c.yaml:3: this line is not valid UTF-8; save the file as UTF-8")
}

func TestAliasBombIsRefused(t *testing.T) {
	bomb := "x-0: &a0 [x, x, x, x]\n"
	for i := 1; i < 60; i++ {
		bomb += fmt.Sprintf("x-%d: &a%[1]d [*a%d, *a%[2]d, *a%[2]d, *a%[2]d]\n", i, i-1)
	}
	if got := faults(t, bomb); !strings.Contains(got, "limits.config (16 MiB)") {
		t.Error(got)
	}
}

func TestFaultsQuoteNoSecret(t *testing.T) {
	t.Setenv("KILN_KEY", "hunter2")
	for _, yaml := range []string{
		"redis:\n  password: hunter2\n  db: [\n", "redis:\n  password: \"hunter2\n", "redis: {password:hunter2}",
		"redis:\n  password:hunter2", "redis: {password: a,hunter2}", "redis:\n  password: *hunter2", "redis:\n  password: !hunter2",
		"redis:\n  password: &hunter2", "redis:\n  password: |hunter2", "redis:\n  password: >hunter2\n", "redis:\n  password: @hunter2", "redis:\n  password: [hunter2]",
		"redis:\n  password: a: hunter2", "redis:\n  addr: redis://:hunter2@h", "redis:\n  db: ${KILN_KEY}", "redis:\n  pasword: hunter2",
		"redis:\n  db: 1\n    password:hunter2", "internal: {auth_key: \"hunter2\\n.\"}", "redis:\n  password: !!hunter2",
		"hosts: [{id: 1, domain: h, origin: 'http://me:hunter2@o'}]",
	} {
		if got := faults(t, yaml); strings.Contains(got, "hunter2") {
			t.Errorf("%q: %s", yaml, got)
		}
	}
}

func TestIncludedFilesReportTheirOwnLines(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "conf [1]")
	for name, text := range map[string]string{
		"main.yaml": "hosts: {include: sites}", "sites/a.yml": "- {id: 1, domain: a}", "sites/empty.yaml": "",
		"sites/b.yaml": "hosts:\n  - id: 1\n    domain: b", "sites/._a.yml": "\x00\x05", "sites/notes.txt": "[",
	} {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	_, err := Load(filepath.Join(dir, "main.yaml"))
	equal(t, "fault", fmt.Sprint(err), fmt.Sprintf("%s/sites/b.yaml:2: hosts.id: 1 is already used at %[1]s/sites/a.yml:1", dir))
}
