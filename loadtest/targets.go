package main

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"regexp"
	"strings"

	vegeta "github.com/tsenart/vegeta/v12/lib"

	"github.com/pagekiln/pagekiln/internal/textfile"
)

const maxTargetFile = 256 << 20

// requestURI returns the path and query of a path or an http(s) URL.
func requestURI(address string) (string, error) {
	whole := address
	if strings.HasPrefix(address, "/") {
		whole = "http://host" + address // else //a/b would name the host a
	}
	u, err := url.Parse(whole)
	if err != nil || strings.ContainsAny(address, " \t") || textfile.Garbled(address) || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return "", fmt.Errorf("%q is not a path or an http(s) URL in UTF-8", address)
	}
	return u.RequestURI(), nil
}

var (
	bareURL      = regexp.MustCompile(`^(/|(?i:https?)://)`)
	requestStart = regexp.MustCompile(`^([A-Z]+\s|\{)`)
)

// readTargets reads vegeta's two formats, or a list with one URL or path a line.
// Only the path and query of a URL are kept: requests go to the gateway and nowhere else.
func readTargets(file string) ([]vegeta.Target, error) {
	f, err := os.Open(file)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := textfile.Read(f, maxTargetFile)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	blocks := splitRequests(text)
	if len(blocks) == 0 {
		return nil, fmt.Errorf("%s holds no request", file)
	}
	targets := make([]vegeta.Target, len(blocks))
	for i, b := range blocks {
		if targets[i], err = parseTarget(b.text); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", file, b.line, err)
		}
	}
	return targets, nil
}

// block is the lines of one request, without blank ones and comments.
type block struct {
	line int
	text string
}

// splitRequests does not leave it to vegeta, which knows no line numbers, and
// takes a comment or a request that follows a header for one more header.
func splitRequests(text string) (blocks []block) {
	number, open := 0, false
	for line := range strings.Lines(text) {
		number, line = number+1, strings.TrimSpace(line)
		if bareURL.MatchString(line) {
			line = "GET " + line
		}
		switch {
		case line == "":
			open = false
		case line[0] == '#':
		case open && !requestStart.MatchString(line):
			blocks[len(blocks)-1].text += line + "\n"
		default:
			blocks, open = append(blocks, block{number, line + "\n"}), line[0] != '{'
		}
	}
	return blocks
}

func parseTarget(text string) (t vegeta.Target, err error) {
	read := vegeta.NewHTTPTargeter
	if text[0] == '{' {
		read = vegeta.NewJSONTargeter
	}
	err = read(strings.NewReader(text), nil, nil)(&t)
	switch {
	case errors.Is(err, vegeta.ErrNoTargets): // its scanner gave up
		err = errors.New("the line is longer than 64 KiB")
	case err == nil:
		t.URL, err = requestURI(t.URL)
	}
	return t, err
}
