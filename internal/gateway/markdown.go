package gateway

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
)

// bytesPerToken is the usual guess for English text.
const bytesPerToken = 4

// decideOnMarkdown takes what decide has said. If the request is to get Markdown, it notes
// that and returns the dimension to render in.
func (x *Exchange) decideOnMarkdown(rule *config.Rule, action config.Action, dimension *config.Dimension) (config.Action, *config.Dimension) {
	if !x.atMarkdownURL && !policy.WantsMarkdown(x.header) {
		return action, dimension
	}
	renderIn := x.markdownDimension(rule, action, dimension)
	// What a site's own script or a user with a login asks for is the site's to answer.
	if renderIn == nil || action == config.ActionBypass && !x.atMarkdownURL &&
		(policy.IsPageScript(x.header, x.sentHost) || policy.IsLoggedIn(&rule.Bypass.Cache.Cookies, x.header)) {
		return action, dimension
	}
	x.fill.Want.Markdown = true
	if x.event.Crawler == nil && action == config.ActionBypass { // so that it has a budget, and takes turns for tabs
		x.event.Crawler, x.event.Verdict = x.Config.Crawlers.Catalogue.MarkdownAgent, crawler.Unknown
	}
	return config.ActionRender, renderIn
}

// markdownDimension takes what decide has said, and returns nil if this visitor may have no Markdown.
func (x *Exchange) markdownDimension(rule *config.Rule, action config.Action, dimension *config.Dimension) *config.Dimension {
	switch {
	case rule.Markdown.For == config.MarkdownForNoOne || x.event.Verdict == crawler.Impostor || action == config.ActionStatus:
		return nil
	case action == config.ActionRender:
		return dimension
	}
	return rule.MarkdownDimension(x.visitor)
}

// describeMarkdown adds the fields of an entry that was asked for as Markdown. It may be a file all the same.
func (r *replier) describeMarkdown(e *page.Entry) {
	if !isMarkdown(e.Header) {
		return
	}
	h := &r.head
	h.add("X-Markdown-Tokens", h.value(strconv.AppendInt(h.values, (e.Size+bytesPerToken-1)/bytesPerToken, 10)))
	if signal := r.fill.Rule.Markdown.ContentSignal; signal != "" && !e.Header.Has("Content-Signal") {
		h.add("Content-Signal", signal)
	}
	if r.atMarkdownURL && !strings.Contains(e.Header.Join("Link"), "canonical") { // or search engines would list the page twice
		h.add("Link", "<"+string(r.spelling)+`>; rel="canonical"`)
	}
}

// pointToMarkdown tells caches and agents that an HTML page can be had as Markdown too.
func (r *replier) pointToMarkdown(status int, fields page.Header) {
	rule, rendered := r.fill.Rule, r.fill.Want.Kind == page.KindRender
	if !r.offersMarkdown && (!rendered || rule.Markdown.For == config.MarkdownForNoOne) || !isPage(fields) {
		return
	}
	h := &r.head
	h.vary(fields, "Accept")
	if rule.Markdown.MDURLs && status == http.StatusOK && !isMarkdown(fields) {
		link := appendMarkdownURL(append(h.values, '<'), r.key[:r.queryAt], r.key[r.queryAt:])
		h.add("Link", h.value(append(link, `>; rel="alternate"; type="text/markdown"`...)))
	}
}

func isMarkdown(h page.Header) bool { return strings.HasPrefix(h.Get("Content-Type"), "text/markdown") }
