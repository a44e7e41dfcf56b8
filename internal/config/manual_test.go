package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTheExamplesOfThePackagesLoad(t *testing.T) {
	t.Setenv("PAGEKILN_ORIGIN", "http://127.0.0.1:3000")
	examples, _ := filepath.Glob("../../deploy/*.yaml")
	equal(t, "examples", len(examples), 2)
	for _, path := range examples {
		if c, err := Load(path); err != nil || len(c.Notices) > 0 {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestTheExamplesOfTheCrawlersGuideLoad(t *testing.T) {
	guide, err := os.ReadFile("../../docs/crawlers.md")
	examples := strings.Split(string(guide), "```yaml\n")[1:]
	if err != nil || len(examples) == 0 {
		t.Fatal("no example was found:", err)
	}
	for _, example := range examples {
		example, _, _ = strings.Cut(example, "```")
		equal(t, example, parse(t, example+"hosts: [{id: 1, domain: h, render_key: k}]").Notices, nil)
	}
}
