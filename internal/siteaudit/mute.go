package siteaudit

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/pattern"
)

// Paths are patterns as in url_rules, each matched against a URL's path, with and without its query.
type Paths pattern.List

// ParsePaths compiles patterns.
func ParsePaths(texts ...string) (paths Paths, err error) {
	for _, text := range texts {
		if strings.IndexAny(text, "/*~") != 0 {
			return nil, fmt.Errorf("%q: a pattern is for the path, and so starts with /, * or ~, as in /blog/*", text)
		}
		p, err := pattern.Compile(text)
		if err != nil {
			return nil, fmt.Errorf("%q: %w", text, err)
		}
		paths = append(paths, p)
	}
	return paths, nil
}

// Match reports whether any pattern matches an absolute URL, as it is written or without its escapes.
func (p Paths) Match(address string) bool {
	if len(p) == 0 {
		return false
	}
	_, written := splitOrigin(address)
	plain, _ := url.PathUnescape(written)
	return slices.ContainsFunc([]string{written, plain}, func(full string) bool {
		path, _, _ := strings.Cut(full, "?")
		return full != "" && (pattern.List(p).Match([]byte(full)) || pattern.List(p).Match([]byte(path)))
	})
}

// Mute keeps some kinds of problem out of the report, for some pages.
type Mute struct {
	kinds []audit.Kind
	paths Paths
}

// ParseMute reads KINDS, or KINDS=PATTERN.
func ParseMute(text string) (m Mute, err error) {
	names, path, hasPath := strings.Cut(text, "=")
	if !hasPath {
		path = "*"
	}
	m.kinds, err = parseKinds(strings.Split(names, ",")...)
	if err != nil {
		return m, err
	}
	m.paths, err = ParsePaths(path)
	return m, err
}

// isMuted goes by the options, and by the host's mute_problems.
func (c *crawl) isMuted(address string, kind audit.Kind) bool {
	_, rule, err := c.host.Resolve(address)
	return err == nil && slices.Contains(rule.MuteProblems, string(kind)) ||
		slices.ContainsFunc(c.Mute, func(m Mute) bool { return slices.Contains(m.kinds, kind) && m.paths.Match(address) })
}
