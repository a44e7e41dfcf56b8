package telemetry

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/page"
)

func parse(t *testing.T, yaml string) *config.Config {
	t.Helper()
	c, err := config.Parse("c.yaml", []byte("hosts: [{id: 1, domain: h, render_key: a-long-secret}]\n"+yaml))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func start(t *testing.T, yaml string, out io.Writer) *Recorder {
	t.Helper()
	r, err := New(Options{Config: parse(t, yaml), Console: out, Stdout: out})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.Close() })
	return r
}

func hit() *Event {
	return &Event{
		Door: page.Service, Outcome: page.Outcome{Source: page.FromCache, Result: page.Hit, Tier: page.Memory},
		Host: 1, Dim: 2, Crawler: googlebot, Verdict: crawler.Verified, Status: 200, Bytes: 10, Start: time.Now(), Client: netip.MustParseAddr("::ffff:192.0.2.1"),
		Method: []byte("GET"), URL: []byte("https://h/a"), UserAgent: []byte("Googlebot"), RequestID: []byte("r1"),
	}
}

func scrape(r *Recorder) string {
	w := httptest.NewRecorder()
	promhttp.HandlerFor(r.Registry(), promhttp.HandlerOpts{}).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil))
	return w.Body.String()
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func accessLogTo(path, template string) string {
	return fmt.Sprintf("event_logging: {file: {enabled: true, path: %q, template: %q}}\n", path, template)
}

func TestCountsAddUpOverStripesAndReloads(t *testing.T) {
	r := start(t, "metrics: {namespace: edge}", io.Discard)
	for stripe := range 50 {
		r.Request(stripe, hit())
	}
	if err := r.Reload(parse(t, "")); err != nil {
		t.Fatal(err)
	}
	r.Request(0, &Event{Host: 99, Status: 502, Outcome: page.Outcome{Reason: "origin-down"}, Start: time.Now()})
	r.Lookup(true, page.S3, true)
	r.Rendered(1, page.Report{Degraded: "blank", Took: time.Second}, nil)
	r.Fetched(1, 0, 0, io.EOF)
	contains(t, scrape(r),
		`edge_requests_total{cache="hit",door="service",host="h",source="cache",status="2xx"} 50`,
		`edge_requests_total{cache="bypass",door="proxy",host="",source="gateway",status="5xx"} 1`,
		`edge_response_bytes_total{host="h"} 500`, `edge_request_duration_seconds_count{source="cache"} 50`,
		`edge_crawler_requests_total{crawler="Googlebot",source="cache",status="2xx"} 50`,
		`edge_cache_lookups_total{phase="first",result="hit",tier="memory"} 50`, `edge_cache_lookups_total{phase="fallback",result="hit",tier="s3"} 1`,
		`edge_request_reasons_total{reason="origin-down"} 1`, `edge_renders_total{host="h",outcome="degraded"} 1`, `edge_origin_requests_total{host="h",status="error"} 1`)
	if got, want := r.Totals(), (Totals{51, 50, 1, 1, 1}); got != want {
		t.Errorf("got %+v", got)
	}
}

func TestStaleAnswerIsAFirstHitUnlessItCoversAFailure(t *testing.T) {
	r, e := start(t, "", io.Discard), hit()
	for _, reason := range []page.Reason{page.ReasonRefreshing, page.ReasonOriginError} {
		e.Result, e.Reason = page.Stale, reason
		r.Request(0, e)
	}
	contains(t, scrape(r), `pagekiln_cache_lookups_total{phase="first",result="hit",tier="memory"} 1`)
}

func TestRequestDoesNotAllocateWithEveryFieldLogged(t *testing.T) {
	r := start(t, accessLogTo("-", "{"+strings.Join(config.AccessLogFields, "} {")+"}"), io.Discard)
	e := hit()
	e.Reason = "refreshing"
	if n := testing.AllocsPerRun(200, func() { r.Request(1, e) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestHeadersCannotForgeALineOrAField(t *testing.T) {
	e := hit()
	e.UserAgent = []byte("a\" 200\t\r\n\x1b[2J\\\xe2\x80\xa8")
	for template, want := range map[string]string{
		"{client_ip} {user_agent} {dimension}\t{title}": `192.0.2.1 a\"\u0020200\u0009\u000d\u000a\u001b[2J\\\u00e2\u0080\u00a8 mobile` + "\t-\n",
		`{"ua":"{user_agent}","status":{status_code}}`:  `{"ua":"a\" 200\u0009\u000d\u000a\u001b[2J\\\u00e2\u0080\u00a8","status":200}` + "\n",
	} {
		var out bytes.Buffer
		r := start(t, accessLogTo("-", template), &out)
		r.Request(0, e)
		r.Close()
		if out.String() != want || template[1] == '"' && !json.Valid(out.Bytes()) {
			t.Errorf("got %s", &out)
		}
	}
}

func TestStuckDiskDropsLinesAndBlocksNoRequest(t *testing.T) {
	reader, stuck := io.Pipe()
	r := start(t, accessLogTo("-", "{url}"), stuck)
	const requests = 200_000
	for e, i := hit(), 0; i < requests; i++ {
		r.Request(0, e)
	}
	go func() { r.Close(); stuck.Close() }()
	written, _ := io.ReadAll(reader)
	if lines, dropped := bytes.Count(written, []byte("\n")), int(r.dropped.Load()); dropped == 0 || lines+dropped != requests {
		t.Errorf("%d lines written and %d dropped", lines, dropped)
	}
}

func TestLogsFollowTheirSettingsAndReloads(t *testing.T) {
	dir := t.TempDir()
	file, access := filepath.Join(dir, "new/kiln.log"), filepath.Join(dir, "access.log")
	var console bytes.Buffer
	r := start(t, accessLogTo(access, "{url}"), &console)
	log := r.Logger().With("part", "store")
	log.Debug("unseen")
	log.Info("first", "error", errors.New("bad key a-long-secret"))
	r.Request(0, hit())

	if err := r.Reload(parse(t, accessLogTo(filepath.Join(access, "below-a-file"), "x"))); err == nil {
		t.Error("a path that cannot be written was accepted")
	}
	if err := r.Reload(parse(t, accessLogTo(access, "{method}")+
		fmt.Sprintf("log: {level: debug, console: {level: fatal}, file: {enabled: true, format: json, path: %q}}", file))); err != nil {
		t.Fatal(err)
	}
	log.Debug("second")
	r.Request(0, hit())
	r.Close()

	if _, got, _ := strings.Cut(console.String(), " "); got != `level=INFO msg=first part=store error="bad key [hidden]"`+"\n" {
		t.Errorf("console: %s", got)
	}
	logged, _ := os.ReadFile(file)
	contains(t, string(logged), `"level":"DEBUG","msg":"second","part":"store"}`)
	if lines, _ := os.ReadFile(access); string(lines) != "https://h/a\nGET\n" {
		t.Errorf("access log: %q", lines)
	}
}

func TestSecretsStayHiddenWholeAndAfterAReload(t *testing.T) {
	var console bytes.Buffer
	r := start(t, "internal: {auth_key: old-password}\nredis: {addr: 127.0.0.1:1, password: old-password-two}", &console)
	if err := r.Reload(parse(t, "internal: {auth_key: new-password}")); err != nil {
		t.Fatal(err)
	}
	const text, want = "old-password-two, old-password, new-password.", "[hidden], [hidden], [hidden]."
	r.Logger().Info(text)
	contains(t, console.String(), want)
	contains(t, r.Hide(text), want)
}

func TestAccessLogRotates(t *testing.T) {
	dir := t.TempDir()
	r := start(t, fmt.Sprintf("event_logging: {file: {enabled: true, path: %q, rotation: {max_size: 1, max_age: 0, max_backups: 0}}}", dir+"/a.log"), io.Discard)
	for range 5 {
		for e, i := hit(), 0; i < 6000; i++ {
			r.Request(0, e)
		}
		r.access.Load().flush()
	}
	if files, _ := os.ReadDir(dir); len(files) != 2 {
		t.Errorf("got %v", files)
	}
}

var googlebot = &crawler.Crawler{Name: "Googlebot", Purpose: crawler.Search}
