package gateway

import (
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
