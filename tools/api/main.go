// Command api checks that the module still offers every exported name of its
// last release, for `make lint`. It compares the code with a list in a text
// file, so it needs no git history.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
)

const listHead = `# The exported names of %s, in every package that other modules can import.
# "make lint" fails if one is lost or changes incompatibly. New names need no entry.
#
# Do not edit this list. At a release, make it anew from the released code:
#
#   go run ./tools/api -write VERSION
#
# A type may move if an alias stays at its name here. That also goes for the types
# of internal/ that a signature mentions, whose own fields and methods are free to
# change unless a listed type embeds them. T1, T2 and so on are type parameters.

`

func main() {
	dir := flag.String("dir", ".", "the `folder` of the module")
	file := flag.String("list", "tools/api/released.txt", "the `file` that lists the released names")
	release := flag.String("write", "", "do not check, but write the list anew for this `version`")
	flag.Parse()
	if err := run(*dir, *file, *release); err != nil {
		fmt.Fprintln(os.Stderr, "api:", err)
		os.Exit(1)
	}
}

func run(dir, file, release string) error {
	m, err := load(dir)
	if err != nil {
		return err
	}
	if release != "" {
		return os.WriteFile(file, []byte(list(m, release)), 0o644)
	}
	released, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	if err := check(m, string(released)); err != nil {
		return fmt.Errorf("the code does not offer what %s lists; keep each name working, by an alias or a wrapper:\n%w", file, err)
	}
	return nil
}

// list returns the text of the list: a line for each name, with what it is.
func list(m *module, release string) string {
	text := fmt.Sprintf(listHead, release)
	for _, e := range m.exports(m.exportedNames()) {
		text += e.name + " " + e.is + "\n"
	}
	return text
}

// qualifiedName finds the likes of store.Page and internal/page.Key.
var qualifiedName = regexp.MustCompile(`\w[\w./-]*\.\w+`)

// check returns an error for each line of the list that no longer holds.
func check(m *module, list string) error {
	var lines []string
	for line := range strings.Lines(list) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			lines = append(lines, line)
		}
	}
	if len(lines) == 0 {
		return errors.New("the list is empty")
	}
	now := m.exports(qualifiedName.FindAllString(strings.Join(lines, "\n"), -1))
	var faults []error
	for _, line := range lines {
		name, was, _ := strings.Cut(line, " ")
		i := slices.IndexFunc(now, func(e export) bool { return e.name == name })
		if i < 0 {
			faults = append(faults, fmt.Errorf("%s is lost", name))
		} else if was != now[i].is && was != now[i].alsoServesAs {
			faults = append(faults, fmt.Errorf("%s has changed\n\twas: %s\n\tnow: %s", name, was, now[i].is))
		}
	}
	return errors.Join(faults...)
}
