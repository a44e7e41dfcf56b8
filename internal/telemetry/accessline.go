package telemetry

import (
	"strconv"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
)

// lineFormat is a compiled access log template.
type lineFormat struct {
	parts        []linePart
	nodeID       string
	fixedSize    int // bounds the parts of a line that do not come from the client
	clientFields int // how many fields come from the client
}

type linePart struct {
	config.TemplatePart
	separator byte // what follows the field, and so may not stand in it
}

const (
	maxValue   = 8 << 10 // longer values are cut
	escapeSize = len(`\u0000`)
	fieldRoom  = 512
)

func newLineFormat(template, nodeID string) (*lineFormat, error) {
	parts, err := config.ParseTemplate(template)
	f := &lineFormat{nodeID: nodeID, fixedSize: len(template) + fieldRoom*len(parts)}
	for i, p := range parts {
		part := linePart{TemplatePart: p}
		if i+1 < len(parts) && parts[i+1].Text != "" && strings.Contains(` ,;|']`, parts[i+1].Text[:1]) {
			part.separator = parts[i+1].Text[0]
		}
		switch p.Field {
		case "url", "user_agent", "request_id", "method":
			f.clientFields++
		}
		f.parts = append(f.parts, part)
	}
	return f, err
}

// maxLength returns a length that the event's line does not exceed.
func (f *lineFormat) maxLength(e *Event) int {
	longest := max(len(e.URL), len(e.UserAgent), len(e.RequestID), len(e.Method))
	return f.fixedSize + f.clientFields*escapeSize*min(longest, maxValue)
}

func (f *lineFormat) append(dst []byte, e *Event, host *config.Host, took time.Duration) []byte {
	for _, p := range f.parts {
		dst = append(dst, p.Text...)
		before := len(dst)
		if dst = f.appendField(dst, p, e, host, took); len(dst) == before && p.Field != "" {
			dst = append(dst, '-')
		}
	}
	return append(dst, '\n')
}

func (f *lineFormat) appendField(dst []byte, p linePart, e *Event, host *config.Host, took time.Duration) []byte {
	switch p.Field {
	case "timestamp":
		return e.Start.UTC().AppendFormat(dst, "2006-01-02T15:04:05.000Z")
	case "request_id":
		return appendEscaped(dst, e.RequestID, p.separator)
	case "method":
		return appendEscaped(dst, e.Method, p.separator)
	case "url":
		return appendEscaped(dst, e.URL, p.separator)
	case "user_agent":
		return appendEscaped(dst, e.UserAgent, p.separator)
	case "url_hash":
		return appendHash(dst, xxhash.Sum64(e.URL))
	case "client_ip":
		return e.Client.Unmap().WithZone("").AppendTo(dst)
	case "host_id":
		return strconv.AppendInt(dst, int64(e.Host), 10)
	case "status_code":
		return strconv.AppendInt(dst, int64(e.Status), 10)
	case "page_size":
		return strconv.AppendInt(dst, e.Bytes, 10)
	case "cache_age":
		return strconv.AppendInt(dst, e.Age, 10)
	case "serve_time":
		return strconv.AppendFloat(dst, took.Seconds(), 'f', 6, 64)
	}
	name := f.name(p.Field, e, host)
	return appendEscaped(dst, name[:min(len(name), fieldRoom/2)], p.separator)
}

var eventTypes = [page.Sources]string{"status", "render", "cache_hit", "bypass", "bypass_cache_hit"}

// name returns the fields whose values come from the configuration or a fixed set.
func (f *lineFormat) name(field string, e *Event, host *config.Host) string {
	switch {
	case field == "eg_instance_id":
		return f.nodeID
	case field == "door":
		return e.Door.String()
	case field == "source":
		return e.Source.String()
	case field == "cache":
		return e.Result.String()
	case field == "tier":
		return e.Tier.String()
	case field == "reason":
		return string(e.Reason)
	case field == "event_type":
		return eventTypes[e.Source]
	case field == "crawler" && e.Crawler != nil:
		return e.Crawler.Name
	case field == "crawler_purpose" && e.Crawler != nil:
		return string(e.Crawler.Purpose)
	case field == "crawler_verdict":
		return string(e.Verdict)
	case field == "matched_rule" && e.Rule != nil && len(e.Rule.Match) > 0:
		return e.Rule.Match[0]
	case field == "host" && host != nil:
		return host.Domains[0]
	case field == "dimension" && host != nil:
		if d := host.DimensionByID(e.Dim); d != nil {
			return d.Name
		}
	}
	return ""
}

const hexDigits = "0123456789abcdef"

func appendHash(dst []byte, hash uint64) []byte {
	for shift := 60; shift >= 0; shift -= 4 {
		dst = append(dst, hexDigits[hash>>shift&15])
	}
	return dst
}

// appendEscaped writes printable ASCII only, with JSON's escapes, so that no
// value can end its field or its line, or send commands to a terminal.
func appendEscaped[T string | []byte](dst []byte, s T, separator byte) []byte {
	for i := range min(len(s), maxValue) {
		switch c := s[i]; {
		case c == '"' || c == '\\':
			dst = append(dst, '\\', c)
		case c < ' ' || c > '~' || c == separator:
			dst = append(dst, '\\', 'u', '0', '0', hexDigits[c>>4], hexDigits[c&15])
		default:
			dst = append(dst, c)
		}
	}
	return dst
}
