package main

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

func TestVisitsFollowsCursorsAndTakesFilters(t *testing.T) {
	t.Parallel()
	const count = visitsPerCall + 2
	var events []telemetry.Event
	googlebot, start := &crawler.Crawler{Name: "Googlebot", Purpose: crawler.Search}, time.Now().Add(-time.Hour)
	for i := range count { // all at one moment, which a cursor must cope with
		events = append(events, telemetry.Event{
			Host: 1, Start: start, Crawler: googlebot, Verdict: crawler.Unknown, Status: 200, URL: fmt.Appendf(nil, "http://example.com/%d", i%2),
		})
	}
	events[0].Status = 404
	g := gatewaytest.StartWithVisits(t, "roles: [gateway]\nhosts: [{id: 1, domain: example.com, render_key: k}]", events...)
	run := func(args string) (stdout, stderr string) {
		var out, notes bytes.Buffer
		root := rootCommand()
		root.SetOut(&out)
		root.SetErr(&notes)
		root.SetArgs(append([]string{"visits", "--admin", g.AdminAddr, "--key", gatewaytest.AdminKey}, strings.Fields(args)...))
		if err := root.Execute(); err != nil {
			notes.WriteString(err.Error())
		}
		return out.String(), notes.String()
	}

	var all []history.Visit
	if out, notes := run("--json"); json.Unmarshal([]byte(out), &all) != nil || len(all) != count || notes != "" {
		t.Errorf("got %d visits of %d, and %q", len(all), count, notes)
	}
	for _, c := range []struct {
		args       string
		lines      int
		out, notes string
	}{
		{"", 51, "Googlebot  unknown  200", "notice: these are the latest 50; --limit 0 prints all\n"},
		{"--csv --limit 2", 3, ",Googlebot,search,unknown,http://example.com/", "notice: these are the latest 2; --limit 0 prints all\n"},
		{"--host example.com --crawler googlebot --purpose search --verdict unknown --status 4xx --from 2h --url http://EXAMPLE.com/0", 2, "404", ""},
		{"--to 2h --csv", 1, "time,crawler,", ""},
		{"--crawler GPTBot --json", 1, "[]", ""},
		{"--crawler Gogglebot", 1, "No visit matches.", `notice: no visit here is by "Gogglebot", which is no built-in name; the nearest is Googlebot` + "\n"},
		{"--status 44 --csv", 0, "", "status: must be codes such as 404 or classes such as 4xx, separated by commas (400)"},
		{"--csv --json", 0, "", "give either --csv or --json"},
	} {
		if out, notes := run(c.args); strings.Count(out, "\n") != c.lines || !strings.Contains(out, c.out) || notes != c.notes {
			t.Errorf("%s: got %.400q and %q", c.args, out, notes)
		}
	}
}

func TestVisitorsTextStaysTextInEachFormat(t *testing.T) {
	agents := []string{"=1+1", "+1", "-1", "@A1", " =1", "\t=1", "\r=1", "a\",=1\n=2", "\x1b[2J\u009b2J", "Googlebot; +http://x"}
	cells := []string{"'=1+1", "'+1", "'-1", "'@A1", "' =1", "?=1", "?=1", "a\",=1?=2", "?[2J?2J", "Googlebot; +http://x"}
	var visits []history.Visit
	for _, agent := range agents {
		visits = append(visits, history.Visit{UserAgent: agent, URL: agent})
	}
	var table, sheet, array bytes.Buffer
	for _, w := range []visitWriter{visitTable{&table}, visitCSV{&sheet}, visitJSON{&array}} {
		if w.write(visits[:3], 0) != nil || w.write(visits[3:], 3) != nil || w.end(len(visits)) != nil {
			t.Fatalf("%T failed", w)
		}
	}
	for _, text := range []string{table.String(), sheet.String(), array.String()} {
		if strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && r != '\n' }) {
			t.Errorf("a control character is in %q", text)
		}
	}
	if lines := strings.Count(table.String(), "\n"); lines != len(visits)+1 {
		t.Errorf("the table has %d lines", lines)
	}
	rows, err := csv.NewReader(&sheet).ReadAll()
	if err != nil || len(rows) != len(visits)+1 {
		t.Fatalf("got %q, %v", rows, err)
	}
	for i, row := range rows[1:] {
		if url, agent := row[slices.Index(rows[0], "url")], row[slices.Index(rows[0], "user_agent")]; url != cells[i] || agent != cells[i] {
			t.Errorf("got %q and %q, want %q", url, agent, cells[i])
		}
	}
	var decoded []history.Visit
	if err := json.Unmarshal(array.Bytes(), &decoded); err != nil || !slices.Equal(decoded, visits) {
		t.Errorf("the JSON gives %+v, %v", decoded, err)
	}
}

func TestVisitsSaysEachGapOnce(t *testing.T) {
	var out bytes.Buffer
	notes := visitNotes{out: &out}
	for range 2 {
		notes.take(history.VisitList{Gaps: history.Gaps{Missing: []history.MissingNode{{ID: "b", Why: "no reply"}}, Dropped: 7}})
	}
	notes.end()
	const want = "warning: visits to node b are missing: no reply\nwarning: 7 visits of this period were dropped, and cannot be listed\n"
	if out.String() != want {
		t.Errorf("got %q", &out)
	}
}
