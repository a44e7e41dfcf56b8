package main

import (
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/history/problems"
)

func TestStatusCountsProblemsByHostAndKind(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	printProblemStatus(&out, admin.ProblemStatus{
		Stats: problems.Stats{Enabled: true, Bytes: 2048, Checked: 9, WebhookWarning: "it answered with status 404"},
		Open: []problems.Count{
			{HostID: 1, Kind: audit.NoTitle, Severity: audit.Error, Groups: 1, Problems: 1},
			{HostID: 2, Kind: audit.ScriptError, Severity: audit.Warning, Groups: 2, Problems: 5},
		},
	})
	const want = "problems\t6 open; 2.0 KiB; renders since the start: 9 checked, 0 dropped\n" +
		"problem\thost 1: 1 error of the kind no-title, in 1 group\n" +
		"problem\thost 2: 5 warnings of the kind script-error, in 2 groups\n" +
		"warning\tit answered with status 404\n"
	if out.String() != want {
		t.Errorf("got:\n%swant:\n%s", &out, want)
	}
}
