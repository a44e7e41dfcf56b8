package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/yamlfile"
)

// Problem is one fault in a configuration. It never holds a secret.
type Problem struct {
	File  string
	Line  int    // 0 where the fault has no line
	Key   string // dotted; empty where the fault has no key
	Cause string
}

func (p Problem) String() string {
	place := p.File
	if p.Line > 0 {
		place = fmt.Sprintf("%s:%d", p.File, p.Line)
	}
	if p.Key != "" {
		place += ": " + p.Key
	}
	return place + ": " + p.Cause
}

// Problems is the error of Load, Parse and ForOrigin: every fault that was found.
type Problems []Problem

// Error lists the faults, one to a line.
func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.String()
	}
	return strings.Join(lines, "\n")
}

const maxProblems = 200

// report collects the faults and notices of one load.
type report struct {
	problems, notices Problems
}

func (r *report) fail(at *yamlfile.Node, key, format string, args ...any) {
	r.problems.add(Problem{at.File, at.Line, key, fmt.Sprintf(format, args...)})
}

func (r *report) notice(at *yamlfile.Node, key, format string, args ...any) {
	r.notices.add(Problem{at.File, at.Line, key, fmt.Sprintf(format, args...)})
}

// add skips repeats, which inheritance and aliases bring about.
func (ps *Problems) add(p Problem) {
	if len(*ps) < maxProblems && !slices.Contains(*ps, p) {
		*ps = append(*ps, p)
	}
}

// sorted puts the faults in line order, and the files in order of first fault.
func (ps Problems) sorted() Problems {
	rank := func(p Problem) int {
		return slices.IndexFunc(ps, func(o Problem) bool { return o.File == p.File })
	}
	return slices.SortedStableFunc(slices.Values(ps), func(a, b Problem) int {
		return cmp.Or(rank(a)-rank(b), a.Line-b.Line)
	})
}
