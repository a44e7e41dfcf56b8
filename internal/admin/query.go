package admin

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
)

// query reads a request's parameters, and keeps the first fault for finish.
type query struct {
	values url.Values // those not read yet
	err    error
}

func newQuery(raw string) *query {
	values, err := url.ParseQuery(raw)
	if err != nil {
		err = badField("query", "%v", err)
	}
	return &query{values, err}
}

func (q *query) fail(name, format string, args ...any) {
	if q.err == nil {
		q.err = badField(name, format, args...)
	}
}

// finish returns the first fault, counting a parameter that no one has read.
func (q *query) finish() error {
	for _, name := range slices.Sorted(maps.Keys(q.values)) {
		q.fail(name[:min(len(name), 64)], "unknown parameter")
	}
	return q.err
}

func (q *query) text(name string) string {
	defer delete(q.values, name)
	return q.values.Get(name)
}

func (q *query) integer(name string, absent, low, high int) int {
	text := q.text(name)
	if text == "" {
		return absent
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < low || n > high {
		q.fail(name, "must be an integer from %d to %d", low, high)
	}
	return n
}

// list takes a parameter that is repeated or separated by commas.
func (q *query) list(name string) []string {
	defer delete(q.values, name)
	return strings.FieldsFunc(strings.Join(q.values[name], ","), func(r rune) bool { return r == ',' })
}

// choices returns a list whose items must all be among the allowed.
func choices[T ~string](q *query, name string, allowed ...T) (chosen []T) {
	for _, text := range q.list(name) {
		if !slices.Contains(allowed, T(text)) {
			q.fail(name, "must be among %v", allowed)
		} else if !slices.Contains(chosen, T(text)) {
			chosen = append(chosen, T(text))
		}
	}
	return chosen
}

const (
	maxInt   = 1<<31 - 1
	maxLimit = 1000
)

func (q *query) limit() int { return q.integer("limit", 100, 1, maxLimit) }

func (q *query) scope() Scope {
	s := Scope{HostID: q.integer("host_id", 0, 1, maxInt)}
	for _, text := range q.list("dimension_ids") {
		id, err := strconv.Atoi(text)
		if err != nil {
			q.fail("dimension_ids", "must be integers, separated by commas")
		}
		s.DimensionIDs = append(s.DimensionIDs, id)
	}
	return s
}

// finishWithHost is finish, followed by the check of a scope.
func (a *API) finishWithHost(q *query, s Scope) (*config.Host, error) {
	if err := q.finish(); err != nil {
		return nil, err
	}
	return a.host(s)
}
