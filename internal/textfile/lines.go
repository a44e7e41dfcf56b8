package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
)

// maxLine is far more than any URL needs.
const maxLine = 1 << 20

// Lines calls each for every entry of a list with one entry to a line, as it is
// read. It trims white space and the quotes that a spreadsheet adds, and skips
// blank lines and those that start with #.
func Lines(r io.Reader, each func(line int, text string) error) error {
	decoded, _ := NewReader(r)
	scanner := bufio.NewScanner(decoded)
	scanner.Buffer(nil, maxLine)
	scanner.Split(splitLines)
	line := 1
	for ; scanner.Scan(); line++ {
		if scanner.Err() != nil {
			break // the input failed, so this line may be cut short
		}
		text := unquote(strings.TrimFunc(scanner.Text(), invisible))
		if text == "" || text[0] == '#' {
			continue
		}
		if err := each(line, text); err != nil {
			return err
		}
	}
	if errors.Is(scanner.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("line %d is longer than 1 MiB", line)
	}
	return scanner.Err()
}

func invisible(r rune) bool {
	return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == 0x1a || r == 0
}

func unquote(s string) string {
	if len(s) < 2 || s[0] != '"' || s[len(s)-1] != '"' {
		return s
	}
	return strings.TrimFunc(strings.ReplaceAll(s[1:len(s)-1], `""`, `"`), invisible)
}

// splitLines ends a line at \n, \r\n or a lone \r.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	i := bytes.IndexAny(data, "\r\n")
	switch {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case i < 0, data[i] == '\r' && i+1 == len(data) && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	}
	return i + 1, data[:i], nil
}
