package gateway

import (
	"bytes"
	"net/http"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/urlkey"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// answerForAgents answers for /llms.txt, or for a page's URL plus .md, unless the site has a file of that name.
// It asks the origin, so it counts as part of the miss.
func (x *Exchange) answerForAgents() bool {
	if !x.renderable {
		return false
	}
	path := wire.View(x.key[x.pathAt:x.queryAt])
	if path == "/llms.txt" {
		return x.fill.Host.LLMsText && x.gateway.options.Pages != nil && !x.siteHasFile() && x.answerWithLLMsText()
	}
	pagePath, isMarkdownURL := pageOfMarkdownURL(path)
	if !isMarkdownURL {
		return false
	}
	rule := x.fill.Host.Rule(wire.Bytes(pagePath), x.url.Query)
	if !rule.OffersMarkdownURL() {
		return false
	}
	if x.pending && x.confirm() { // now, since a signature may cover the URL as it was sent
		return true
	}
	action, dimension := x.decide(rule)
	if x.markdownDimension(rule, action, dimension) == nil || x.siteHasFile() {
		return false
	}
	x.moveToPage(strings.Clone(pagePath))
	if !x.classify() && !x.admit() {
		x.answerAtMarkdownURL()
	}
	return true
}

func (x *Exchange) siteHasFile() bool { return x.filler.SiteHasFile(x.forward.request(x.stripe)) }

// pageOfMarkdownURL returns the path of the page whose Markdown is at path.
func pageOfMarkdownURL(path string) (pagePath string, ok bool) {
	pagePath, ok = strings.CutSuffix(path, ".md")
	if ok && (strings.HasSuffix(pagePath, "/index.html") || strings.HasSuffix(pagePath, "/index")) {
		pagePath = pagePath[:strings.LastIndexByte(pagePath, '/')+1]
	}
	return pagePath, ok
}

// appendMarkdownURL appends the URL of a page's Markdown. query is empty, or starts with its question mark.
func appendMarkdownURL(dst, base, query []byte) []byte {
	dst = append(dst, base...)
	if bytes.HasSuffix(base, []byte("/")) {
		dst = append(dst, "index.html"...)
	}
	dst = append(dst, ".md"...)
	for _, c := range query { // the query may be as it was sent
		switch c {
		case '<':
			dst = append(dst, "%3C"...)
		case '>':
			dst = append(dst, "%3E"...)
		default:
			dst = append(dst, c)
		}
	}
	return dst
}

// moveToPage makes the request one for the page, in its key and for the origin alike.
func (x *Exchange) moveToPage(path string) {
	x.resetClassification()
	x.key = append(x.key[:x.pathAt], path...)
	x.url.Path, x.queryAt, x.atMarkdownURL = wire.Bytes(path), len(x.key), true
	x.Target = string(appendTarget(nil, x.url))
}

// answerAtMarkdownURL is miss for a URL that must give nothing but Markdown with status 200.
func (x *Exchange) answerAtMarkdownURL() {
	r := x.forward.request(x.stripe)
	a := x.filler.Answer(r)
	defer a.Close()
	x.event.Outcome, x.event.CostRender, x.now = a.Outcome, r.CostRender, time.Now()
	switch e := a.Entry; {
	case a.Stream != nil:
		x.reply.text(http.StatusServiceUnavailable, withRetryAfter(uncached, policy.Backoff(1, time.Hour)), "the page could not be rendered, and no Markdown of it is stored")
	case e == nil:
		x.reply.failure(a.Err)
	case e.Status == http.StatusOK && !isMarkdown(e.Header):
		x.reply.refuse(http.StatusNotFound, "this is a file and not a page, so it has no Markdown")
	case e.Header.Has("Location"):
		x.reply.text(e.Status, uncached.With("Location", markdownLocation(r, e.Header)), http.StatusText(e.Status))
	default:
		x.reply.entry(e, a.Pinned, a.Plain, nil)
	}
}

// markdownLocation returns where a page redirects to: for a page of the same host, to its Markdown.
func markdownLocation(r *fill.Request, h page.Header) string {
	target, _, _ := strings.Cut(urlkey.Join(r.URL, h.Get("Location")), "#")
	keyURL, rule, err := r.Host.Resolve(target)
	if err != nil {
		return h.Get("Location")
	}
	if !rule.OffersMarkdownURL() {
		return target
	}
	return markdownURL(rule.Spelling(target, keyURL))
}

// markdownURL returns that of a page's URL, which has a path and no fragment.
func markdownURL(url string) string {
	base, _, _ := strings.Cut(url, "?")
	return string(appendMarkdownURL(nil, []byte(base), []byte(url[len(base):])))
}
