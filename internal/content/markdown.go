package content

import (
	"strings"

	"github.com/cespare/xxhash/v2"
)

// OfMarkdown returns the lines of a snapshot's Markdown.
func OfMarkdown(body []byte) (facts Facts) {
	for line := range strings.Lines(string(body)) {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		f := Fact{Item: Item{Text, line}, place: uint64(len(facts) + 1)}
		if strings.HasPrefix(line, `{"`) && strings.Contains(line, `"@`) {
			f.Kind = Tag // JSON-LD, which weighs no more here than in HTML
		}
		f.heading = strings.HasPrefix(line, "# ")
		f.link = strings.HasPrefix(strings.TrimLeft(line, "-* "), "[") && strings.HasSuffix(line, ")")
		f.shape = xxhash.Sum64String(line[:1])
		facts = append(facts, f)
	}
	return facts
}

// LostInMarkdown is Lost for two pages as Markdown. isShell says that the new page
// has nothing of its own. Its Markdown then holds the navigation and the footer,
// which the good copy's may have left out, and those make up for no loss.
func LostInMarkdown(goodBody, nowBody []byte, isShell bool, e Evidence) bool {
	good, now := OfMarkdown(goodBody), OfMarkdown(nowBody)
	if isShell {
		now, _ = now.splitBy(good)
	}
	return Lost(good, now, e)
}
