package config

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

func TestExamplesOfTheManualAndThePackagesLoad(t *testing.T) {
	t.Setenv("PAGEKILN_ORIGIN", "http://127.0.0.1:3000")
	examples, _ := filepath.Glob("../../deploy/*.yaml")
	equal(t, "examples", len(examples), 2)
	for _, path := range examples {
		if c, err := Load(path); err != nil || len(c.Notices) > 0 {
			t.Errorf("%s: %v", path, err)
		}
	}
	for _, name := range []string{"configuration", "operations", "monitoring", "migrating"} {
		text, _ := os.ReadFile("../../docs/" + name + ".md")
		snippets := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(text, -1)
		equal(t, name+" has examples", len(snippets) > 0, true)
		for _, snippet := range snippets {
			if _, err := Parse(name+".md", snippet[1]); err != nil {
				t.Error(err)
			}
		}
	}
}
