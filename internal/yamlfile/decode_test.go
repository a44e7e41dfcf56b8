package yamlfile

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

type step struct {
	Name  string        `yaml:"name"`
	Count int           `yaml:"count"`
	Wait  time.Duration `yaml:"wait"`
}

type plan struct {
	Steps []step `yaml:"steps"`
}

var samePlans = map[string]string{
	"plain":    "steps:\n  - {name: 'h:1', count: 2, wait: 1s}\n  - {name: b, count: 2, wait: 1s}",
	"colons":   "steps: [{name: h:1, count: 2, wait: 1s}, {name: b, count: 2, wait: 1s}]",
	"blanks":   "steps: \t\n\n  - name: h:1\t\n    count: 2 # two\n    wait: 1s\u00a0\n  # next\n  - {name: b, count: 2, wait: 1s}",
	"aliases":  "steps:\n  - name: h:1\n    count: &n 2\n    wait: &w 1s\n  - {name: b, count: *n, wait: *w}",
	"override": "steps:\n  - &first {name: 'h:1', count: 2, wait: 1s}\n  - name: b\n    <<: *first",
	"merges":   "x-a: &a {count: 2}\nx-b: &b {count: 9, wait: 1s, name: b}\nsteps:\n  - {<<: [*a, *b], name: 'h:1'}\n  - <<: [*a, *b]",
}

func TestEverySpellingGivesTheSamePlan(t *testing.T) {
	want := plan{[]step{{"h:1", 2, time.Second}, {"b", 2, time.Second}}}
	for name, text := range samePlans {
		var got plan
		if fault := decode(text, &got); fault != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v, %v", name, got, fault)
		}
	}
}

func TestFaultsNameTheirLineAndCause(t *testing.T) {
	bomb := "x-0: &a0 [x, x, x, x]\n"
	for i := 1; i < 60; i++ {
		bomb += fmt.Sprintf("x-%d: &a%[1]d [*a%d, *a%[2]d, *a%[2]d, *a%[2]d]\n", i, i-1)
	}
	for text, want := range map[string]string{
		bomb:                                 "8: with its aliases expanded",
		"steps: &a\n  - *a":                  "2: an alias with no anchor",
		"x-a: &a [1]\nsteps:\n  - <<: *a":    "3: only a mapping can be merged, not a single value",
		"steps:\n  - name: a\n    name: b":   "3: set twice; the first is on line 2",
		"steps:\n  - name: a\n    x-a: b":    `3: unknown field "x-a"`,
		"steps:\n  - name: caf\ufffd":        "2: this line is not valid UTF-8",
		"steps:\n\t- name: a":                "2: not valid YAML: a tab",
		"steps: " + strings.Repeat("[", 100): "1: nested too deeply",
	} {
		if fault := decode(text, new(plan)); fault == nil || !strings.HasPrefix(fmt.Sprintf("%d: %s", fault.Line, fault.Cause), want) {
			t.Errorf("%.60q: got %v, want %q", text, fault, want)
		}
	}
}

func TestAnErrorNamesTheFileTheLineAndTheKey(t *testing.T) {
	file := filepath.Join(t.TempDir(), "plan.yaml")
	if err := os.WriteFile(file, []byte("steps:\n  - name: a\n    name: b"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := Decode(file, new(plan)); fmt.Sprint(err) != file+":3: name: set twice; the first is on line 2" {
		t.Errorf("got %v", err)
	}
}

func TestOnlyReadFillsInVariables(t *testing.T) {
	t.Setenv("KILN_NAME", "filled")
	const text = "steps:\n  - name: ${KILN_NAME}"
	var got plan
	if fault := decode(text, &got); fault != nil || got.Steps[0].Name != "${KILN_NAME}" {
		t.Errorf("decode: got %v, %v", got, fault)
	}
	root, faults := Read("plan.yaml", text)
	if name := root.Get("steps").Items[0].Get("name"); faults != nil || name.Text != "filled" || !name.FromEnv {
		t.Errorf("Read: got %+v, %v", name, faults)
	}
}

func FuzzDecode(f *testing.F) {
	for _, text := range samePlans {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if fault := decode(text, new(plan)); fault != nil && fault.Cause == "" {
			t.Fatal("a fault with no cause")
		}
	})
}
