// Package sitemap reads sitemaps as a stream: XML lists and indexes, RSS and Atom
// feeds, and plain text, each with or without gzip. It follows their indexes, and reads
// the robots.txt that names them. It imports only textfile and urlkey.
package sitemap

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/pagekiln/pagekiln/internal/textfile"
)

// Entry is a page, or in an index another sitemap.
type Entry struct {
	Line     int
	URL      string    // as written; not checked
	Modified time.Time // zero where lastmod is absent or is no date
	Sitemap  bool
}

// Limits bound one sitemap.
type Limits struct {
	Bytes   int64 // after unpacking
	Entries int
}

// Read calls each for every entry, in order. A later fault makes the whole
// sitemap doubtful, so a caller should act on the entries only once Read succeeds.
func Read(r io.Reader, limits Limits, each func(Entry)) error {
	r, err := unpack(r, limits.Bytes)
	if err != nil {
		return err
	}
	entries := 0
	counted := func(e Entry) error {
		entries++
		if entries > limits.Entries {
			return fmt.Errorf("it has more than limits.sitemap_urls (%d) entries", limits.Entries)
		}
		each(e)
		return nil
	}
	text, wide := textfile.NewReader(r)
	blankLines, first, err := skipSpace(text)
	if errors.Is(err, io.EOF) {
		return errors.New("it is empty")
	} else if err != nil {
		return err
	}
	if first == '<' {
		return readXML(text, wide, blankLines, counted)
	}
	return textfile.Lines(text, func(line int, url string) error {
		return counted(Entry{Line: blankLines + line, URL: url})
	})
}

// unpack goes by the bytes, not by names or headers, which are often wrong. A
// .gz file sent with Content-Encoding: gzip is packed twice.
func unpack(r io.Reader, limit int64) (io.Reader, error) {
	for range 2 {
		buffered := bufio.NewReader(&sizeLimiter{r, limit, limit})
		if magic, _ := buffered.Peek(2); string(magic) != "\x1f\x8b" {
			return buffered, nil
		}
		var err error
		if r, err = gzip.NewReader(buffered); err != nil {
			return nil, err
		}
	}
	return &sizeLimiter{r, limit, limit}, nil
}

// sizeLimiter fails where io.LimitReader would pretend that the input had ended.
type sizeLimiter struct {
	r           io.Reader
	left, limit int64
}

func (b *sizeLimiter) Read(p []byte) (n int, err error) {
	if b.left >= 0 {
		n, err = b.r.Read(p)
	}
	b.left -= int64(n)
	if b.left < 0 {
		return 0, fmt.Errorf("it unpacks to more than limits.sitemap (%s)", humanize.IBytes(uint64(b.limit)))
	}
	return n, err
}

// skipSpace returns the first other character, and leaves it unread.
func skipSpace(r *bufio.Reader) (lines int, first rune, err error) {
	for {
		if first, _, err = r.ReadRune(); err != nil {
			return lines, 0, err
		}
		if first == '\n' {
			lines++
		}
		if !strings.ContainsRune(" \t\r\n\ufeff\u00a0", first) {
			return lines, first, r.UnreadRune()
		}
	}
}

// dateForms are those of the W3C's profile of ISO 8601, then near misses that
// generators write, then those of RSS. A fraction of a second fits any of them.
var dateForms = []string{
	time.RFC3339, time.DateOnly, "2006-01-02T15:04Z07:00", "2006-01", "2006",
	"2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05", "2006-01-02T15:04", "2006-01-02Z07:00",
	time.DateTime, "2006-01-02 15:04:05Z07:00", "2006-01-02 15:04:05 -0700", "2006-01-02 15:04",
	"Mon, 2 Jan 2006 15:04:05 -0700", "Mon, 2 Jan 2006 15:04:05 MST",
}

func parseDate(text string) time.Time {
	for _, form := range dateForms {
		if t, err := time.Parse(form, text); err == nil {
			return t.UTC()
		}
	}
	return time.Time{}
}
