package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
)

const repository = "../.."

// readAll returns the text of the files that the globs match, by path.
func readAll(t *testing.T, globs ...string) map[string]string {
	texts := map[string]string{}
	for _, glob := range globs {
		paths, _ := filepath.Glob(filepath.Join(repository, glob)) // the globs are well formed
		for _, path := range paths {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			texts[path] = string(text)
		}
	}
	return texts
}

func readManual(t *testing.T) map[string]string { return readAll(t, "README.md", "docs/*.md") }

// matches returns the first group of each match.
func matches(expr, text string) (found []string) {
	for _, m := range regexp.MustCompile(expr).FindAllStringSubmatch(text, -1) {
		found = append(found, m[1])
	}
	return found
}

func blocks(language, page string) []string { return matches("(?s)```"+language+"\n(.*?)```", page) }

func prose(page string) string { return regexp.MustCompile("(?s)```.*?```").ReplaceAllString(page, "") }

// checkEach calls check for whatever find finds on each page, which must be something.
func checkEach(t *testing.T, find func(page string) []string, check func(path, item string) error) {
	checked := 0
	for path, page := range readManual(t) {
		for _, item := range find(page) {
			if err := check(path, item); err != nil {
				t.Errorf("%s: %q: %v", path, item, err)
			}
			checked++
		}
	}
	if checked == 0 {
		t.Fatal("the manual shows none")
	}
}

// commandLines finds the arguments of each call of a program, in a shell block or a code span.
func commandLines(program string) func(page string) []string {
	return func(page string) []string {
		shell := strings.ReplaceAll(strings.Join(blocks("sh", page), ""), "\\\n", "")
		code := shell + strings.Join(matches("`([^`]+)`", prose(page)), "\n")
		return matches(`(?m)^(?:sudo |bin/)?`+program+` ([^#>\n]+)`, code)
	}
}

func TestTheManualsLinksResolve(t *testing.T) {
	manual, punctuation := readManual(t), regexp.MustCompile(`[^\w -]`)
	links := func(page string) []string { return matches(`\]\(([^):]+)\)`, prose(page)) }
	checkEach(t, links, func(path, link string) error {
		file, anchor, _ := strings.Cut(link, "#")
		if file != "" {
			path = filepath.Join(filepath.Dir(path), file)
		}
		if _, err := os.Stat(path); err != nil || anchor == "" {
			return err
		}
		for _, heading := range matches(`(?m)^#+ (.*)`, prose(manual[path])) {
			if strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading), ""), " ", "-") == anchor {
				return nil
			}
		}
		return fmt.Errorf("%s has no such heading", path)
	})
}

func TestTheManualsMakeTargetsExist(t *testing.T) {
	targets := map[string]bool{}
	for _, makefile := range readAll(t, "Makefile", "tools/*.mk") {
		for _, target := range matches(`(?m)^([a-z-]+):`, makefile) {
			targets[target] = true
		}
	}
	checkEach(t, commandLines("make"), func(_, args string) error {
		if target, _, _ := strings.Cut(args, " "); !targets[target] {
			return fmt.Errorf("there is no target %s", target)
		}
		return nil
	})
}

func TestTheManualsCommandsAndFlagsExist(t *testing.T) {
	checkEach(t, commandLines("pagekiln"), func(_, args string) error {
		root := rootCommand()
		root.InitDefaultCompletionCmd()
		cmd, flags, err := root.Find(strings.Fields(args))
		if err != nil {
			return err
		}
		cmd.InitDefaultHelpFlag()
		return cmd.ParseFlags(append(flags, "VALUE")) // prose may name a flag without its value
	})
}

// Two pages show the files of the tools instead: a scenario, and the benchmarks' targets.
func TestTheManualsConfigurationsLoad(t *testing.T) {
	examples := func(page string) []string { return blocks("yaml", page) }
	checkEach(t, examples, func(path, example string) error {
		if page := filepath.Base(path); page == "loadtest.md" || page == "benchmarks.md" {
			return nil
		}
		for _, variable := range matches(`\$\{(\w+)\}`, example) {
			t.Setenv(variable, "value")
		}
		_, err := config.Parse(path, []byte(example))
		return err
	})
}
