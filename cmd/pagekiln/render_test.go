package main

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestRenderCommand(t *testing.T) {
	t.Parallel()
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/moved" {
			http.Redirect(w, r, "/", http.StatusFound)
			return
		}
		fmt.Fprint(w, `<!doctype html><h1></h1><script>document.querySelector('h1').append('Made', ' here', location.hash); console.error('a\u009b2Jb'); boom()</script>`)
	}))
	defer site.Close()
	for _, c := range []struct{ args, out, report, err string }{
		{args: "URL/#/route", out: "<h1>Made here#/route</h1>", report: "boom is not defined"},
		{args: "URL --format markdown", out: "# Made here\n", report: "a?2Jb"},
		{args: "URL --format png --dimension mobile", out: "\x89PNG"},
		{args: "URL --format har", out: `"url": "` + site.URL + `/"`},
		{args: "URL/moved --format png", report: `location: "/"`, err: "no page to give as png"},
		{args: "URL --format pdf", err: "must be one of html"},
		{args: "URL/moved --verify", out: "the two renders agree\n"},
		{args: "URL --verify --format png", err: "none of the others"},
		{args: "URL --dimension tablet", err: `no dimension "tablet"`},
		{args: "example.com", err: "http"},
	} {
		var out, report bytes.Buffer
		cmd := rootCommand()
		cmd.SetArgs(strings.Fields("render " + strings.ReplaceAll(c.args, "URL", site.URL)))
		cmd.SetOut(&out)
		cmd.SetErr(&report)
		err := cmd.Execute()
		if (err != nil) != (c.err != "") || err != nil && !strings.Contains(err.Error(), c.err) ||
			!strings.Contains(out.String(), c.out) || !strings.Contains(report.String(), c.report) {
			t.Errorf("render %s: error %v, output %.300q, report %q", c.args, err, &out, &report)
		}
	}
}
