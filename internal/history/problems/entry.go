package problems

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/ncruces/go-sqlite3"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

// entry is what renders have shown of one page in one dimension, and what nodes send each other.
// Its fields are those of the table renders. It has two halves, each of which a later one replaces.
type entry struct {
	host, dim int
	url       string

	// The latest render that gave facts.
	factsAt, changedAt int64
	facts, own         string
	links              pageList

	// The latest render of any kind.
	renderedAt int64
	failure    string
}

const entryColumns = "host_id, dim, url, facts_at, changed_at, facts, own, links, rendered_at, failure"

// readEntry reads a row that begins with entryColumns.
func readEntry(row *sqlite3.Stmt) entry {
	return entry{
		host: row.ColumnInt(0), dim: row.ColumnInt(1), url: row.ColumnText(2),
		factsAt: row.ColumnInt64(3), changedAt: row.ColumnInt64(4), facts: row.ColumnText(5), own: row.ColumnText(6), links: row.ColumnBlob(7, nil),
		renderedAt: row.ColumnInt64(8), failure: row.ColumnText(9),
	}
}

// newEntry makes an entry without problems. facts.URL must be normalised.
func newEntry(host *config.Host, dim int, at time.Time, facts audit.Facts) entry {
	e := entry{host: host.ID, dim: dim, url: facts.URL, renderedAt: at.UnixMicro()}
	if facts.Status == 0 {
		return e
	}
	seen := map[int64]bool{}
	for _, link := range facts.Links {
		url := normalise(host, link)
		target := pageKey(host.ID, url)
		if url != "" && !seen[target] {
			seen[target], e.links = true, e.links.with(target)
		}
	}
	facts.Alternates = slices.DeleteFunc(slices.Clone(facts.Alternates), func(a audit.Alternate) bool { return normalise(host, a.URL) == "" })
	facts.URL, facts.Links, facts.Size = "", nil, 0 // the size moves with each nonce, and would make every render a change
	e.factsAt, e.changedAt, e.facts = e.renderedAt, e.renderedAt, toJSON(facts)
	return e
}

func (e *entry) page() int64 { return pageKey(e.host, e.url) }

// normalise returns "" for a URL that is not the host's.
func normalise(host *config.Host, url string) string {
	key, _, _ := host.Resolve(url)
	return key
}

// hashOf is the same on every node, and nobody can make up a text with a given hash.
func hashOf(number int, texts ...string) int64 {
	data := strconv.AppendInt(make([]byte, 0, 256), int64(number), 10)
	for _, text := range texts {
		data = append(append(data, 0), text...)
	}
	sum := sha256.Sum256(data)
	return int64(binary.BigEndian.Uint64(sum[:]))
}

func pageKey(host int, url string) int64 { return hashOf(host, url) }

// pageList is page keys, packed.
type pageList []byte

const pageKeySize = 8

func (l pageList) with(page int64) pageList { return binary.BigEndian.AppendUint64(l, uint64(page)) }

func (l pageList) all(yield func(int64) bool) {
	for len(l) >= pageKeySize && yield(int64(binary.BigEndian.Uint64(l))) {
		l = l[pageKeySize:]
	}
}

// finding is a problem of one page in one dimension.
type finding struct {
	Kind   audit.Kind `json:"kind"`
	Cause  string     `json:"cause"`
	Detail string     `json:"detail"`
	Since  int64      `json:"since"`
}

func (p finding) group(host int) int64 { return hashOf(host, string(p.Kind), p.Cause) }

func toJSON[T audit.Facts | []finding | announcement](value T) string {
	data, _ := json.Marshal(value) // these types cannot fail
	return string(data)
}

// fromJSON takes "" for the zero value, and anything else that it cannot read for damage.
func fromJSON[T audit.Facts | []finding](db *sqlfile.Conn, text string) (value T) {
	if text == "" {
		return value
	}
	err := json.Unmarshal([]byte(text), &value)
	if err != nil {
		db.Fail(fmt.Errorf("%w: %w", sqlfile.ErrDamaged, err))
	}
	return value
}

func readFacts(db *sqlfile.Conn, url, stored string) audit.Facts {
	facts := fromJSON[audit.Facts](db, stored)
	facts.URL = url
	return facts
}
