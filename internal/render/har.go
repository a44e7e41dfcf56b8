package render

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/chromedp/cdproto/har"

	"github.com/pagekiln/pagekiln/internal/render/egress"
)

// HAR returns the page's traffic as an HTTP Archive, without bodies.
func (c *Capture) HAR(version string) *har.HAR {
	const pageID = "page"
	first := c.exchanges[0]
	log := &har.Log{
		Version: "1.2",
		Creator: &har.Creator{Name: "pagekiln", Version: version},
		Pages: []*har.Page{{
			ID: pageID, Title: first.URL, StartedDateTime: first.Started.Format(time.RFC3339Nano),
			PageTimings: &har.PageTimings{Comment: "ended: " + c.Report.Ended},
			Comment:     strings.Join(c.Report.Console, "\n"),
		}},
	}
	for _, e := range c.exchanges {
		entry := harEntry(e)
		entry.Pageref = pageID
		log.Entries = append(log.Entries, entry)
	}
	return &har.HAR{Log: log}
}

func harEntry(e egress.Exchange) *har.Entry {
	const unknown = -1
	milliseconds := func(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
	_, rawQuery, _ := strings.Cut(e.URL, "?")
	query, _ := url.ParseQuery(rawQuery)
	comment := e.Failure
	if e.Blocked {
		comment = "blocked"
	}
	return &har.Entry{
		StartedDateTime: e.Started.Format(time.RFC3339Nano),
		Time:            milliseconds(e.Took),
		Comment:         comment,
		Cache:           &har.Cache{},
		Timings:         &har.Timings{Wait: milliseconds(e.Wait), Receive: milliseconds(e.Took - e.Wait)},
		Request: &har.Request{
			Method: e.Method, URL: e.URL, HTTPVersion: "HTTP/1.1", Cookies: []*har.Cookie{},
			Headers: harPairs(e.Asked), QueryString: harPairs(query), HeadersSize: unknown, BodySize: unknown,
		},
		Response: &har.Response{
			Status: int64(e.Status), StatusText: http.StatusText(e.Status), HTTPVersion: "HTTP/1.1", Cookies: []*har.Cookie{},
			Headers: harPairs(e.Answered), RedirectURL: e.Answered.Get("Location"), HeadersSize: unknown, BodySize: e.Size,
			Content: &har.Content{Size: e.Size, MimeType: cmp.Or(e.Answered.Get("Content-Type"), "x-unknown")},
		},
	}
}

func harPairs(fields map[string][]string) []*har.NameValuePair {
	pairs := []*har.NameValuePair{}
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		for _, value := range fields[name] {
			pairs = append(pairs, &har.NameValuePair{Name: name, Value: value})
		}
	}
	return pairs
}
