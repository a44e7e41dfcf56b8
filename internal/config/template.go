package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// AccessLogFields are the names that event_logging.file.template may hold in braces.
var AccessLogFields = []string{
	"timestamp", "request_id", "eg_instance_id", "client_ip", "door", "method", "host", "host_id", "url", "url_hash",
	"user_agent", "crawler", "crawler_purpose", "crawler_verdict", "dimension", "matched_rule", "status_code", "source", "cache", "tier", "reason",
	"event_type", "page_size", "serve_time", "cache_age",
}

// blankFields are fields of Edge Gateway's log that are accepted, and written as "-".
var blankFields = []string{
	"title", "render_service_id", "render_time", "chrome_id", "metrics.final_url", "metrics.total_requests",
	"metrics.total_bytes", "metrics.status_2xx", "metrics.status_3xx", "metrics.status_4xx", "metrics.status_5xx",
}

// TemplatePart is fixed text followed by a field. Either may be empty.
type TemplatePart struct{ Text, Field string }

// ParseTemplate splits an access log template into its parts. A brace that does
// not open a name is text, so a template can be a line of JSON.
func ParseTemplate(template string) ([]TemplatePart, error) {
	template = strings.ReplaceAll(strings.TrimSuffix(template, "\n"), `\t`, "\t")
	if template == "" || strings.ContainsAny(template, "\r\n") {
		return nil, errors.New("must be one line")
	}
	var parts []TemplatePart
	textFrom := 0
	for _, at := range templateField.FindAllStringIndex(template, -1) {
		field := template[at[0]+1 : at[1]-1]
		if !slices.Contains(AccessLogFields, field) && !slices.Contains(blankFields, field) {
			return nil, fmt.Errorf("unknown field {%s}; the nearest is {%s}", field, Nearest(field, AccessLogFields))
		}
		parts = append(parts, TemplatePart{template[textFrom:at[0]], field})
		textFrom = at[1]
	}
	return append(parts, TemplatePart{Text: template[textFrom:]}), nil
}

var templateField = regexp.MustCompile(`\{[\w.]+\}`)
