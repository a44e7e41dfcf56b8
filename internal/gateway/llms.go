package gateway

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	// llmsPages keeps the file within what an agent will read.
	llmsPages = 500
	// llmsReuse bounds how often anyone can make the node search its facts.
	llmsReuse = 2 * time.Second
)

// llmsTexts holds the pages that each host's llms.txt last listed.
type llmsTexts struct {
	mu     sync.Mutex // held during a search, so that those who ask at once share it
	byHost map[int]llmsListing
}

type llmsListing struct {
	pages []audit.Facts
	until time.Time
}

func (g *Gateway) listedPages(host int) ([]audit.Facts, error) {
	texts := &g.llmsTexts
	texts.mu.Lock()
	defer texts.mu.Unlock()
	began := time.Now()
	if last := texts.byHost[host]; began.Before(last.until) {
		return last.pages, nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	pages, err := g.options.Pages(ctx, host, llmsPages)
	if err != nil {
		return nil, err
	}
	if texts.byHost == nil {
		texts.byHost = map[int]llmsListing{}
	}
	texts.byHost[host] = llmsListing{pages, time.Now().Add(max(llmsReuse, 100*time.Since(began)))}
	return pages, nil
}

func (x *Exchange) answerWithLLMsText() bool {
	host := x.fill.Host
	pages, err := x.gateway.listedPages(host.ID)
	x.now = time.Now()
	if err != nil {
		x.gateway.options.Telemetry.Logger().Warn("llms.txt could not be made", "host", host.ID, "error", err)
		return x.reply.refuse(http.StatusServiceUnavailable, "the list of pages cannot be read; the gateway's log has the cause")
	}
	var fields page.Header
	if signal := x.fill.Rule.Markdown.ContentSignal; signal != "" {
		fields = fields.With("Content-Signal", signal)
	}
	return x.reply.exactText(http.StatusOK, fields.With("Cache-Control", "max-age=300"), llmsText(host, string(x.key[:x.pathAt]), pages))
}

// llmsText lists those of the pages that lie under base, which is a scheme://authority. Pages
// that share a first folder make a section.
func llmsText(host *config.Host, base string, pages []audit.Facts) string {
	_, name, _ := strings.Cut(base, "://")
	var summary string
	sections, order := map[string][]string{}, []string{""}
	for _, p := range pages {
		_, rest, _ := strings.Cut(p.URL, "://")
		target, ownDomain := strings.CutPrefix(rest, name+"/")
		_, rule, err := host.Resolve(p.URL)
		if !ownDomain || err != nil || rule.Action == config.ActionStatus {
			continue
		}
		url := base + "/" + target
		if rule.OffersMarkdownURL() {
			url = markdownURL(url)
		}
		line := fmt.Sprintf("- [%s](%s)", markdownText(cmp.Or(p.Title, "/"+target)), linkEscaper.Replace(url))
		if p.Description != "" {
			line += ": " + markdownText(p.Description)
		}
		path, _, _ := strings.Cut(target, "?")
		folder, _, inFolder := strings.Cut(path, "/")
		if !inFolder {
			folder = ""
		}
		if sections[folder] == nil && folder != "" {
			order = append(order, folder)
		}
		sections[folder] = append(sections[folder], line)
		if target == "" {
			summary = "# " + markdownText(cmp.Or(p.Title, name)) + "\n"
			if p.Description != "" {
				summary += "\n> " + markdownText(p.Description) + "\n"
			}
		}
	}

	var out strings.Builder
	out.WriteString(cmp.Or(summary, "# "+markdownText(name)+"\n"))
	for _, folder := range order[1:] {
		if len(sections[folder]) == 1 {
			sections[""], sections[folder] = append(sections[""], sections[folder]...), nil
		}
	}
	for _, folder := range order {
		if lines := sections[folder]; len(lines) > 0 {
			fmt.Fprintf(&out, "\n## %s\n\n%s\n", markdownText(cmp.Or(folder, "Pages")), strings.Join(lines, "\n"))
		}
	}
	return out.String()
}

var (
	textEscaper = strings.NewReplacer(`\`, `\\`, "[", `\[`, "]", `\]`, "<", `\<`, "`", "\\`", "*", `\*`, "_", `\_`)
	linkEscaper = strings.NewReplacer("(", "%28", ")", "%29", " ", "%20", `\`, "%5C")
)

// markdownText keeps a page's text from becoming a link, a tag or a line of its own.
func markdownText(text string) string {
	return textEscaper.Replace(strings.Join(strings.Fields(text), " "))
}
