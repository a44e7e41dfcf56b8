package report

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestReadingASavedRun(t *testing.T) {
	t.Parallel()
	const sorted = `{"later": {"a": [1]}, "pages": [{"url": "https://h/ü"}], "problems": [{"kind": "no-title", "url": "https://h/ü"}], "site": "https://h", "version": 1}`
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sorted)
	for _, c := range []struct{ name, text, want string }{
		{"with sorted and unknown keys", sorted + "\r\n", "https://h/ü no-title <nil>"},
		{"as PowerShell redirects it", wide, "https://h/ü no-title <nil>"},
		{"empty", "", "ends too early"},
		{"cut short", sorted[:len(sorted)-1], "not the JSON of an audit"},
		{"twice", sorted + sorted, "more follows"},
		{"the text report", "Audit of https://h", "not the JSON of an audit"},
		{"other JSON", `{"version": 1, "site": "https://h"}`, "it lacks"},
		{"a problem without a page", strings.Replace(sorted, `"no-title", "url"`, `"no-title", "uri"`, 1), "lacks its url"},
		{"of a later version", `{"version": 2, "pages": {}}`, "use a newer one"},
	} {
		var got []string
		_, err := ReadJSON(strings.NewReader(c.text), func(p Page) { got = append(got, p.URL) }, func(p Problem) { got = append(got, string(p.Kind)) })
		outcome := fmt.Sprint(strings.Join(got, " "), " ", err)
		if !strings.Contains(outcome, c.want) {
			t.Errorf("%s: got %q, want %q", c.name, outcome, c.want)
		}
	}
}
