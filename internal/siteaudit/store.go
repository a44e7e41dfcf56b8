package siteaudit

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"iter"
	"slices"

	"github.com/ncruces/go-sqlite3"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
)

//go:embed schema.sql
var schema string

// The values of the column saved.
const (
	thisRun  = 0
	savedRun = 1
)

// store is the audit's working file, for one goroutine at a time. After an error its statements
// do nothing and give no rows, so that a caller checks Err once, at the end.
type store struct {
	conn   *sqlfile.Conn
	queued int // URLs that were ever waiting
}

func openStore(path string) *store {
	s := &store{conn: sqlfile.Connect(path, sqlite3.OPEN_READWRITE|sqlite3.OPEN_CREATE)}
	s.conn.Script(schema)
	return s
}

// Err returns the first error.
func (s *store) Err() error { return folderError(s.conn.Err) }

// folderError explains an error of the files in the temporary folder, and leaves nil as it is.
func folderError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot keep the audit's results in a temporary folder (TMPDIR says where): %w", err)
}

// statement takes arguments that are ints, bools or any sort of string.
func (s *store) statement(query string, args []any) sqlfile.Statement {
	statement := s.conn.SQL(query)
	for _, arg := range args {
		switch value := arg.(type) {
		case int:
			statement = statement.Int(int64(value))
		case bool:
			statement = statement.Bool(value)
		default:
			statement = statement.Text(fmt.Sprint(value))
		}
	}
	return statement
}

func (s *store) exec(query string, args ...any) { s.statement(query, args).Run() }

func (s *store) count(query string, args ...any) int { return int(s.statement(query, args).Number()) }

// rows runs a query whose one column is JSON, and decodes each row as it is read.
func rows[T any](s *store, query string, args ...any) iter.Seq[T] {
	return func(yield func(T) bool) {
		for row := range s.statement(query, args).Rows {
			var item T
			s.conn.Fail(json.Unmarshal(row.ColumnRawText(0), &item))
			if s.conn.Err != nil || !yield(item) {
				return
			}
		}
	}
}

func (s *store) json(value any) string {
	text, err := json.Marshal(value)
	s.conn.Fail(err)
	return string(text)
}

func (s *store) addPage(saved int, p report.Page) {
	checked := p.Failure == "" && p.Degraded == "" && p.Status < 500
	s.exec(`INSERT OR IGNORE INTO pages VALUES (?, ?, ?, ?, ?, ?)`, saved, p.URL, p.Title, checked, p.Loss(), s.json(p))
}

func (s *store) addProblem(saved int, p report.Problem) {
	s.exec(`INSERT OR IGNORE INTO problems (saved, rank, kind, severity, cause, url, detail) VALUES (?, ?, ?, ?, ?, ?, ?)`,
		saved, rankOf(p.Kind), p.Kind, p.Kind.Severity(), p.Cause, p.URL, p.Detail)
}

func rankOf(k audit.Kind) int { return slices.Index(audit.Kinds, k) }
