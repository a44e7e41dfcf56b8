package main

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pagekiln/pagekiln/internal/siteaudit"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

func TestAuditCommand(t *testing.T) {
	t.Parallel()
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Header.Get("X-Key") != "secret" || r.UserAgent() != "mine":
			w.WriteHeader(http.StatusForbidden)
		case r.URL.Path == "/":
			fmt.Fprint(w, `<!doctype html><h1>A page without a title</h1>`)
		default:
			http.NotFound(w, r)
		}
	}))
	defer site.Close()
	dir := t.TempDir()
	const audit = "-H X-Key:secret -H User-Agent:mine --rate 0 "
	for _, c := range []struct {
		args, want string
		status     int
	}{
		{audit + "--fail-on warning -o DIR/run.json -o DIR/report.HTML", "1 problem under --fail-on", 3},
		{audit + "--fail-on any --only-new --compare DIR/run.json -o DIR/run.json --format json", `"change":"still"`, 0},
		{"--fail-on any -o DIR/run.json", "answers 403", 1},
		{"--fail-on no-titel", "choose from any, error, warning, or a kind: render-failed", 1},
		{"--mute no-title=blog", "starts with /", 1},
		{"--skip ~(", "bad regexp", 1},
		{"--only-new --fail-on any", "needs both", 1},
		{"--rate NaN", "--rate must be", 1},
		{"--max-pages 0", "at least 1", 1},
		{"--format pdf", "must be one of", 1},
		{"-H secret", "--header number 1 is not", 1},
		{"-o DIR/report.pdf", "ends in .html", 1},
		{"-o DIR/absent/run.json", "cannot write in its folder", 1},
		{"--compare DIR/report.HTML", "not the JSON of an audit", 1},
	} {
		var out bytes.Buffer
		cmd := rootCommand()
		cmd.SetArgs(strings.Fields("audit " + site.URL + " " + strings.ReplaceAll(c.args, "DIR", dir)))
		cmd.SetOut(&out)
		cmd.SetErr(&out)
		status := 0
		err := cmd.Execute()
		if err != nil {
			status = exitStatus(err)
			fmt.Fprint(&out, err)
		}
		if status != c.status || !strings.Contains(out.String(), c.want) || strings.Contains(out.String(), "secret") {
			t.Errorf("audit %s: status %d, and output:\n%s", c.args, status, &out)
		}
	}
	saved, err := os.ReadFile(filepath.Join(dir, "run.json"))
	testkit.Must(t, err)
	files, err := os.ReadDir(dir)
	if len(files) != 2 || !bytes.Contains(saved, []byte(`"still": 1`)) {
		t.Errorf("the folder holds %v (%v), and the last run that saw a page is not the saved one:\n%s", files, err, saved)
	}
}

func TestAnAuditsProgressIsSparseUnlessOnATerminal(t *testing.T) {
	t.Parallel()
	for redraws, want := range map[bool][2]int{false: {3, 0}, true: {1, 25}} {
		synctest.Test(t, func(t *testing.T) {
			var out bytes.Buffer
			progress := auditProgress{out: &out, redraws: redraws}
			for done := range 25 {
				progress.draw(siteaudit.Progress{Site: "https://h", Done: done, Total: 30})
				time.Sleep(time.Second)
			}
			got := [2]int{strings.Count(out.String(), "\n"), strings.Count(out.String(), "\r")}
			if got != want || !strings.Contains(out.String(), "22/30") {
				t.Errorf("got %v lines and redraws, want %v: %q", got, want, &out)
			}
		})
	}
}
