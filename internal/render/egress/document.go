package egress

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"strings"
	"time"
)

// ErrTooLarge reports that a page is past its size limit.
var ErrTooLarge = errors.New("the page is too large")

// Document is the site's answer for the page's own URL.
type Document struct {
	URL    string // in the spelling that the site answered for
	Status int
	Header http.Header
	Body   []byte

	started time.Time
	took    time.Duration
	asked   http.Header
}

// get asks for the page once.
func (s *Site) get(req *http.Request) (*Document, error) {
	d := &Document{URL: asWritten(req.URL), started: time.Now(), asked: req.Header}
	res, err := s.RoundTrip(req)
	if err != nil {
		return nil, fmt.Errorf("fetching %s: %w", d.URL, err)
	}
	defer res.Body.Close()
	d.Status, d.Header = res.StatusCode, res.Header
	body := bufio.NewReaderSize(res.Body, sniffLength)
	if s.SkipFiles && !d.IsHTML() && (d.Header.Get("Content-Type") != "" || !startsAsHTML(body)) {
		return d, nil
	}

	limit, setting := s.Config.Limits.StoredBody, "limits.stored_body"
	if d.IsHTML() {
		limit, setting = s.Config.Limits.RenderedPage, "limits.rendered_page"
	}
	if res.ContentLength <= limit {
		if d.Body, err = io.ReadAll(io.LimitReader(body, limit+1)); err != nil {
			return nil, fmt.Errorf("reading %s: %w", d.URL, err)
		}
	}
	if max(res.ContentLength, int64(len(d.Body))) > limit {
		return nil, fmt.Errorf("%w: %s is over %d bytes (%s)", ErrTooLarge, d.URL, limit, setting)
	}
	if d.Header.Get("Content-Type") == "" && strings.HasPrefix(http.DetectContentType(d.Body), "text/html") {
		d.Header.Set("Content-Type", "text/html")
	}
	d.took = time.Since(d.started)
	return d, nil
}

// sniffLength is how much http.DetectContentType looks at.
const sniffLength = 512

func startsAsHTML(body *bufio.Reader) bool {
	start, _ := body.Peek(sniffLength) // a shorter body is given whole
	return strings.HasPrefix(http.DetectContentType(start), "text/html")
}

// IsHTML reports whether a browser would show the document as a page.
func (d *Document) IsHTML() bool {
	disposition, _, _ := mime.ParseMediaType(d.Header.Get("Content-Disposition"))
	t := mediaType(d.Header)
	return (t == "text/html" || t == "application/xhtml+xml") && disposition != "attachment"
}

// IsRedirect reports whether the document sends its reader elsewhere.
func (d *Document) IsRedirect() bool {
	return d.Status >= http.StatusMultipleChoices && d.Status < http.StatusBadRequest && d.Header.Get("Location") != ""
}

// Exchange describes the fetch.
func (d *Document) Exchange() Exchange {
	return Exchange{
		Method: http.MethodGet, URL: d.URL, Asked: d.asked, Answered: d.Header,
		Status: d.Status, Size: int64(len(d.Body)), Started: d.started, Wait: d.took, Took: d.took,
	}
}

func mediaType(h http.Header) string {
	name, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(name))
}
