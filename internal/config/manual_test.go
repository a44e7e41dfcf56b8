package config

import (
	"path/filepath"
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
