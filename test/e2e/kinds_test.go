package e2e

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/config"
)

func TestEveryKindOfProblemCanBeMuted(t *testing.T) {
	t.Parallel()
	field, _ := reflect.TypeFor[config.Settings]().FieldByName("MuteProblems")
	mutable := slices.Sorted(strings.SplitSeq(field.Tag.Get("enum"), ","))
	var kinds []string
	for _, kind := range slices.Sorted(slices.Values(audit.Kinds)) {
		kinds = append(kinds, string(kind))
	}
	if !slices.Equal(kinds, mutable) {
		t.Errorf("audit.Kinds has %q, but mute_problems takes %q", kinds, mutable)
	}
}
