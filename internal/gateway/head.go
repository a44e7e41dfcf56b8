package gateway

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// idLimit is the length at which a caller's request id is cut.
const idLimit = 128

// headBuilder makes one Head after another without allocating. The values that
// it formats are views of its own buffers, good until the next call of start.
type headBuilder struct {
	Head
	values     []byte
	serverName string

	date       []byte
	dateSecond int64

	id       []byte
	idPrefix []byte // random, so that ids differ between exchanges and nodes
	idCount  uint64
}

func newHeadBuilder(serverName string) headBuilder {
	var random [8]byte
	rand.Read(random[:])
	oneLine := strings.NewReplacer("\r", " ", "\n", " ", "\x00", " ")
	return headBuilder{serverName: oneLine.Replace(serverName), idPrefix: hex.AppendEncode(nil, random[:])}
}

func (h *headBuilder) start(status int) {
	h.Head = Head{Status: status, Phrase: http.StatusText(status), Fields: h.Fields[:0], Length: UnknownLength, Added: h.Added[:0]}
	h.values = h.values[:0]
}

// field adds a field of the answer itself, and add one of the gateway's.
func (h *headBuilder) field(name, value string) {
	h.Fields = append(h.Fields, page.Field{Name: name, Value: value})
}

func (h *headBuilder) add(name, value string) {
	h.Added = append(h.Added, page.Field{Name: name, Value: value})
}

// vary adds a name to the last Vary line, and makes a new line only if there is none: nginx before
// 1.23 reads one line alone. prepared holds the fields of Head.Prepared, if that is set.
func (h *headBuilder) vary(prepared page.Header, name string) {
	fields := h.Fields
	if h.Prepared != nil {
		fields = prepared
	}
	last := len(fields) - 1
	for last >= 0 && !fields[last].Is("Vary") {
		last--
	}
	switch {
	case last < 0:
		h.add("Vary", name)
	case fields[last].Value == "*" || wire.Lists(fields[last:last+1], "Vary", name):
	case h.Prepared == nil:
		fields[last].Value = h.value(append(append(append(h.values, fields[last].Value...), ", "...), name...))
	default:
		end := bytes.IndexByte(h.Prepared, '\r') // of the status line
		for _, f := range fields[:last+1] {
			end += len("\r\n") + len(f.Name) + len(": ") + len(f.Value)
		}
		head := append(append(append(h.values, h.Prepared[:end]...), ", "...), name...)
		h.Prepared = wire.Bytes(h.value(append(head, h.Prepared[end:]...)))
	}
}

// value takes h.values with one more value appended, and returns that value.
// If the buffer has had to move, earlier values still lie in the old one.
func (h *headBuilder) value(extended []byte) string {
	from := len(h.values)
	h.values = extended
	return wire.View(extended[from:])
}

// finish adds what every answer has. dated says that it has a Date already.
func (h *headBuilder) finish(now time.Time, callerID string, dated bool) *Head {
	if !dated {
		if second := now.Unix(); second != h.dateSecond {
			h.dateSecond, h.date = second, now.UTC().AppendFormat(h.date[:0], http.TimeFormat)
		}
		h.add("Date", wire.View(h.date))
	}
	h.add("Server", h.serverName)
	h.setID(callerID)
	h.add("X-Request-ID", wire.View(h.id))
	return &h.Head
}

// setID takes the caller's request id, cleaned, or makes one.
func (h *headBuilder) setID(callerID string) {
	h.id = h.id[:0]
	for i := 0; i < len(callerID) && len(h.id) < idLimit; i++ {
		c := callerID[i]
		if lower := c | 0x20; lower >= 'a' && lower <= 'z' || c >= '0' && c <= '9' || c == '-' || c == '_' || c == '.' || c == ':' {
			h.id = append(h.id, c)
		}
	}
	if len(h.id) == 0 {
		h.idCount++
		h.id = strconv.AppendUint(append(append(h.id, h.idPrefix...), '-'), h.idCount, 16)
	}
}
