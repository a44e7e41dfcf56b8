package problems

import (
	"fmt"
	"strings"
	"unicode"
)

// announcement is the body of a POST to the webhook.
type announcement struct {
	Text  string `json:"text"` // for chat programs
	Event string `json:"event"`
	Node  string `json:"eg_id"`
	Group Group  `json:"group"`
}

func announcementOf(node string, g Group) announcement {
	pages := "1 page"
	if g.Pages != 1 {
		pages = fmt.Sprintf("%d pages", g.Pages)
	}
	lines := []string{fmt.Sprintf("pagekiln found a new %s: %s (%s so far)", g.Severity, g.Title, pages)}
	for _, example := range g.Examples[:min(len(g.Examples), 1)] {
		lines = append(lines, "Page: "+asCode(example.URL), "Seen: "+asCode(example.Detail))
	}
	lines = append(lines, "What to do: "+chatEscapes.Replace(g.Advice))
	return announcement{Text: strings.Join(lines, "\n"), Event: "new_group", Node: node, Group: g}
}

// chatEscapes are those that Slack asks for. Programs that read Markdown know them too.
var chatEscapes = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

// asCode makes a page's text a span of code, in which no markup is read. Some programs still find
// mentions there, so the characters that begin one give way to others that look like them.
func asCode(text string) string {
	const most = 500
	kept := []rune(strings.Map(func(r rune) rune {
		switch {
		case r == '`':
			return '\''
		case r == '@':
			return '＠'
		case r == '<':
			return '‹'
		case r == '>':
			return '›'
		case !unicode.IsPrint(r):
			return ' '
		}
		return r
	}, text))
	if len(kept) > most {
		kept = append(kept[:most], '…')
	}
	return "`" + chatEscapes.Replace(string(kept)) + "`"
}
