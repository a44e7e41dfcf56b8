package admin_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/testkit/acmetest"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// run runs the pagekiln command in the gateway's folder, and returns its exit
// code and output as "code stdout|stderr".
func run(t *testing.T, g *gatewaytest.Process, stdin string, args ...string) string {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := exec.Command(gatewaytest.Binary(t), append(args, "-c", "pagekiln.yaml")...)
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr = g.Dir, strings.NewReader(stdin), &stdout, &stderr
	_ = cmd.Run() // the code tells
	return fmt.Sprintf("%d %s|%s", cmd.ProcessState.ExitCode(), &stdout, &stderr)
}

// expiringCertificate returns a server section whose certificate has an hour left.
func expiringCertificate(t *testing.T) string {
	pair := acmetest.Pair{Names: []string{"example.com"}, Left: time.Hour}.Write(t)
	return "\nserver: {listen: '{addr}', drain_timeout: 5s, tls: {enabled: true, listen: '127.0.0.1:0', " + pair.YAML() + "}}\n"
}

func TestCommands(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	g := gatewaytest.StartProcess(t, s.plain()+expiringCertificate(t)+"internal: {}\nrecache: {max_retries: 1, retry_delay: 10ms}\nlimits: {admin_urls: 2}")
	if err := os.WriteFile(filepath.Join(g.Dir, "urls.txt"), []byte("\ufeff# caf\xe9\r\nhttp://EXAMPLE.com/a \r\n\r\nhttp://example.com/b\r\nhttp://example.com/c"), 0o600); err != nil {
		t.Fatal(err)
	}
	contains(t, run(t, g, "", "warm", "-f", "urls.txt"), "0 Entries queued: 3; failed: 0.", "] 3/3")
	contains(t, run(t, g, "", "warm", "--sitemap", "http://example.com/sitemap/5", "--json"), "0 {", `"entries_enqueued": 5`, `"failures": []`)
	contains(t, run(t, g, "", "warm", "--sitemap", "http://example.com/sitemap/5"), "Entries queued: 0; failed: 0. URLs unchanged: 5")
	equal(t, "warm", cached(g.Gateway, "/a", "/c", "/p/4"), "hit hit hit")
	contains(t, run(t, g, "http://example.com/broken\n", "warm"), "1 failed: http://example.com/broken (dimension 0): ")
	equal(t, "attempts", s.fetched("/broken"), 2)

	contains(t, run(t, g, "http://example.com/a\nhttp://other.test/\n", "purge", "-"), `1 |pagekiln: standard input:2: "http://other.test/": no host`)
	contains(t, run(t, g, "", "purge"), "1 |pagekiln: say what to purge")
	contains(t, run(t, g, "", "purge", "--all", "--dimension", "tv"), `no dimension "tv"`)
	contains(t, run(t, g, "", "purge", "--all", "--key", "wrong"), "1 |", "(401)")
	equal(t, "after refusals", cached(g.Gateway, "/a"), "hit")
	contains(t, run(t, g, "", "purge", "-f", "urls.txt", "--tag", "page-p-0", "--prefix", "/p/1"), "0 Entries purged: 5")
	contains(t, run(t, g, "", "purge", "--all", "--host", "Example.com"), "0 Host 1 is purged.")
	equal(t, "purged", cached(g.Gateway, "/p/4"), "new")

	contains(t, run(t, g, "", "status"), "0 node", "1 failed", "embedded, up", "0 written, 0 dropped", "0 open; ", "example.com", "cert.pem (file), valid until", "cert.pem: it expires within 1 day(s)")
	var status admin.Status
	if err := json.Unmarshal([]byte(strings.Trim(run(t, g, "", "status", "--json"), "0|")), &status); err != nil || !status.Ready {
		t.Errorf("got %+v, %v", status, err)
	}
	contains(t, run(t, g, "", "check", "http://example.com/a?utm_id=1"), "0 host", "http://example.com/a\n", "bypass at the proxy door", "cache:1:0:")

	g.Stop()
	contains(t, run(t, g, "", "status"), "1 |pagekiln: the admin API is not available at "+g.AdminAddr)
	g.WriteConfig("rolse: []\nlog: {level: loud}")
	contains(t, run(t, g, "", "check"), "1 |", "pagekiln.yaml:1: rolse: unknown key; the nearest is roles", "pagekiln.yaml:2: log.level: must be one of")
}
