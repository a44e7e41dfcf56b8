package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

// Every secret here starts with the same word, and everything that could quote
// one is made to fail: Redis and S3 refuse theirs, requests and a reload are malformed.
func TestSecretsReachNoLogErrorOrDashboard(t *testing.T) {
	t.Parallel()
	s, bucket := newSite(t, answer(200, "page", "Set-Cookie: sid=hush-given")), newSite(t, answer(403, "denied"))
	yaml := strings.Replace(proxied(s.URL, "mode: ttl"), "render_key: secret", "render_key: hush-render", 1) + fmt.Sprintf(`
internal: {auth_key: hush-admin}
redis: {addr: %q, username: pagekiln, password: hush-redis}
fallback: {s3: {endpoint: %q, bucket: pages, access_key: hush-access, secret_key: hush-s3}}
log: {level: debug}
event_logging: {file: {enabled: true, path: access.log}}
`, redistest.Start(t).Addr, bucket.URL)
	g := gatewaytest.StartProcess(t, yaml)
	shown := map[string]string{}
	keep := func(name string, r gatewaytest.Reply, status int) {
		t.Helper()
		wantText(t, r, status, "")
		r.Header.Del("Set-Cookie") // the visitor's own
		shown[name] = fmt.Sprint(r.Header, r.Body)
	}
	const page = "/render?url=http://shop.test/a"
	keep("a render key", g.Get(page, "X-Render-Key: hush-render"), 200)
	keep("a wrong render key", g.Get(page, "X-Prerender-Token: hush-wrong"), 401)
	keep("a stored page", g.Get("/a", "Host: shop.test"), 200)
	keep("a malformed request", dial(t, g.Addr).write("GET / HTTP/1.1\r\nX-Render-Key: hush-render\r\nCookie hush-sent\r\n\r\n").reply(), 400)
	s.stop()
	keep("a failed request", g.Get("/b", "Cookie: sid=hush-sent", "Authorization: Bearer hush-bearer"), 502)
	keep("a failed fallback", g.Get("/c"), 502)

	admin := "http://" + g.AdminAddr
	keep("a wrong admin key", gatewaytest.Do(http.MethodGet, admin+"/status", "", "X-Internal-Auth: hush-wrong"), 401)
	keep("a wrong token", gatewaytest.Do(http.MethodPost, admin+"/recache", `{"prerenderToken": "hush-wrong", "url": "http://shop.test/"}`), 401)
	for _, path := range []string{"/", "/status", "/metrics", "/internal/activity"} {
		keep(path, gatewaytest.Do(http.MethodGet, admin+path, "", "X-Internal-Auth: hush-admin"), 200)
	}

	for _, broken := range [][2]string{{"hush-redis}", "hush-redis"}, {"hush-s3", "[hush-s3]"}, {"render_key: ", "render_kee: "}, {"hush-admin", `"hush-admin`}} {
		before := strings.Count(g.Log(), "pagekiln.yaml:")
		g.WriteConfig(strings.Replace(yaml, broken[0], broken[1], 1))
		g.Signal(syscall.SIGHUP)
		testkit.Eventually(t, "the refusal of "+broken[1], func() bool { return strings.Count(g.Log(), "pagekiln.yaml:") > before })
	}
	g.Stop()
	accessLog, err := os.ReadFile(filepath.Join(g.Dir, "access.log"))
	if err != nil || len(accessLog) == 0 {
		t.Fatalf("the access log has %d bytes: %v", len(accessLog), err)
	}
	shown["the access log"], shown["the log"] = string(accessLog), g.Log()
	for name, text := range shown {
		if at := strings.Index(text, "hush"); at >= 0 {
			t.Errorf("%s shows a secret: %s", name, text[max(at-200, 0):min(at+20, len(text))])
		}
	}
}
