package admin

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/recache"
)

// visitFilter reads the parameters that all routes of the history share, and finishes the query.
func (a *API) visitFilter(q *query) (history.Filter, error) {
	now := time.Now()
	f := history.Filter{
		HostID: q.integer("host_id", 0, 1, maxInt), URL: q.text("url"), Crawlers: q.crawlers(), Statuses: q.statuses(),
		Purposes: choices(q, "purpose", crawler.Purposes...), Verdicts: choices(q, "verdict", crawler.Verdicts...),
		From: q.moment("from", now, ParseFrom), To: q.moment("to", now, ParseTo),
	}
	if !f.To.IsZero() && f.To.Before(f.From) {
		q.fail("to", "must not be earlier than from")
	}
	if err := q.finish(); err != nil {
		return f, err
	}
	if f.HostID == 0 && f.URL == "" {
		return f, nil
	}
	h, err := a.hostOf(f.HostID, f.URL)
	if err == nil && f.URL != "" {
		f.URL, err = a.visitURL(h, f.URL)
	}
	return f, err
}

// visitURL checks the url parameter, and returns it as the history has it.
func (a *API) visitURL(h *config.Host, url string) (string, error) {
	if _, _, err := a.resolve(h, "url", url); err != nil {
		return "", err
	}
	return recache.VisitURL(h, url)
}

// crawlers takes any names: one that has left the catalogue may still be in the history.
func (q *query) crawlers() []string {
	names := q.list("crawler")
	if len(names) > crawler.Most {
		q.fail("crawler", "must be at most %d names, separated by commas", crawler.Most)
	}
	for i, name := range names {
		names[i] = strings.TrimSpace(name)
	}
	return names
}

var statusForm = regexp.MustCompile(`^[1-5](\d\d|xx)$`)

// statuses returns codes, and classes as 1 to 5.
func (q *query) statuses() (statuses []int) {
	for _, text := range q.list("status") {
		text = strings.ToLower(strings.TrimSpace(text))
		if !statusForm.MatchString(text) {
			q.fail("status", "must be codes such as 404 or classes such as 4xx, separated by commas")
			return nil
		}
		status, _ := strconv.Atoi(strings.TrimSuffix(text, "xx")) // the form is checked
		if !slices.Contains(statuses, status) {
			statuses = append(statuses, status)
		}
	}
	return statuses
}

func (q *query) moment(name string, now time.Time, parse func(string, time.Time) (time.Time, error)) time.Time {
	text := q.text(name)
	if text == "" {
		return time.Time{}
	}
	t, err := parse(text, now)
	if err != nil {
		q.fail(name, "%v", err)
	}
	return t
}

// ParseFrom reads the start of a period. A date stands for the start of that day in UTC.
func ParseFrom(text string, now time.Time) (time.Time, error) { return parseTime(text, now, 0) }

// ParseTo reads the end of a period. A date stands for the end of that day, which is so included.
func ParseTo(text string, now time.Time) (time.Time, error) {
	return parseTime(text, now, day)
}

var (
	unixForm = regexp.MustCompile(`^\d{1,10}$`) // more digits would be milliseconds
	// A time outside these is taken as the nearer one, so that it fits in 64 bits of nanoseconds.
	earliest, latest = time.Unix(0, 0).UTC(), time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC)
)

func parseTime(text string, now time.Time, intoDay time.Duration) (time.Time, error) {
	text = strings.TrimSpace(text)
	// A + that was not escaped in a query arrives as a space.
	t, notTime := time.Parse(time.RFC3339, strings.ReplaceAll(text, " ", "+"))
	date, notDate := time.Parse(time.DateOnly, text)
	age, notAge := config.ParseDuration(text)
	switch {
	case notTime == nil:
	case notDate == nil:
		t = date.Add(intoDay)
	case unixForm.MatchString(text):
		seconds, _ := strconv.ParseInt(text, 10, 64) // the form is checked
		t = time.Unix(seconds, 0)
	case notAge == nil:
		t = now.Add(-age)
	default:
		return time.Time{}, errors.New("must be a time such as 2026-03-01T12:00:00Z, a date such as 2026-03-01, Unix seconds, or an age such as 7d")
	}
	switch {
	case t.Before(earliest):
		return earliest, nil
	case t.After(latest):
		return latest, nil
	}
	return t.UTC(), nil
}
