package gateway

import (
	"cmp"
	"net/http"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/urlkey"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// classify finds the rule, the dimension and the action, and completes the key.
func (x *Exchange) classify() bool {
	r, door := &x.fill, x.event.Door
	host := r.Host
	rule := host.Rule(x.key[x.pathAt:], x.url.Query)
	reads := x.Method == http.MethodGet || x.Method == http.MethodHead
	bare := x.Length == 0 && x.Upgrade == ""
	x.renderable = reads && bare && !x.fromRenderer
	action, dimension := x.decide(rule)
	if x.renderable && (x.namesMarkdown || x.atMarkdownURL) {
		action, dimension = x.decideOnMarkdown(rule, action, dimension)
	}
	x.offersMarkdown = x.renderable && action == config.ActionBypass && rule.MarkdownDimension(x.visitor) != nil
	r.Rule, r.Want.Door, r.Key.Host = rule, door, host.ID
	x.event.Rule = rule

	cache := &rule.Bypass.Cache
	if action == config.ActionRender && x.renderable {
		r.Want.Kind, r.Key.Dim = page.KindRender, dimension.ID
	} else {
		r.Want.Kind = policy.KindOf(cache.Mode)
		switch {
		case x.fromRenderer:
			x.skipCache = page.ReasonRenderer
		case !cache.Enabled:
			x.skipCache = page.ReasonDisabled
		case !reads:
			x.skipCache = page.ReasonMethod
		case !bare:
			x.skipCache = page.ReasonRequest
		default:
			x.judgeFields(cache)
		}
	}

	if r.Want.Kind == page.KindRender || r.Want.Kind == page.KindTTL {
		x.key, _ = urlkey.AppendQuery(x.key, x.url.Query, &rule.TrackingParams)
	} else {
		x.key = fill.AppendQueryAsSent(x.key, x.url)
	}
	if r.Want.Kind == page.KindRender {
		x.spelling = rule.AppendSpelling(x.spelling[:0], x.key, x.pathAt, x.url)
		r.Want.Spelling = wire.View(x.spelling)
	}
	r.Key.Hash = xxhash.Sum64(x.key)
	x.event.URL, x.event.Dim = x.key, r.Key.Dim
	if !x.conditional || !x.header.Has("Range") { // ranges are of the plain body
		r.Encoding = policy.Encoding(x.header)
	}

	switch {
	case action != config.ActionStatus:
		return x.answerAsLastHop()
	case dimension.Action == config.ActionStatus:
		return x.reply.refuse(http.StatusForbidden, "this User-Agent is blocked")
	}
	return x.reply.text(rule.Status.Code, rule.Status.Headers, cmp.Or(rule.Status.Reason, http.StatusText(rule.Status.Code)))
}

// resetClassification undoes classify.
func (x *Exchange) resetClassification() {
	x.fill, x.key = fill.Request{Host: x.fill.Host}, x.key[:x.queryAt]
	x.skipCache, x.cookies, x.ignoreReload = "", policy.Cookies{}, false
	x.forward.reset()
}

// decide is Rule.Decide, but treats an impostor as a person and renders nothing for it.
// A dimension that blocks its User-Agent still does.
func (x *Exchange) decide(rule *config.Rule) (config.Action, *config.Dimension) {
	host, visitor := x.fill.Host, x.visitor
	if x.event.Verdict != crawler.Impostor {
		if x.prerenderForm && !visitor.Matched { // the caller has decided that this is a crawler
			visitor.Dimension = cmp.Or(host.FirstRender(), visitor.Dimension)
		}
		return rule.Decide(visitor, x.event.Door)
	}
	if visitor.Dimension.Action != config.ActionStatus {
		visitor.Dimension = host.Unmatched()
	}
	action, dimension := rule.Decide(visitor, x.event.Door)
	if action == config.ActionRender {
		return config.ActionBypass, host.DimensionByID(0)
	}
	return action, dimension
}

// judgeFields finds what the header of a GET or HEAD means for the bypass cache.
func (x *Exchange) judgeFields(cache *config.BypassCache) {
	kind := x.fill.Want.Kind
	x.ignoreReload = cache.IgnoreReload && kind == page.KindHTTP && policy.IsReload(x.header)
	h := x.forward.judged()
	x.cookies = policy.SortCookies(&cache.Cookies, h)
	x.skipCache = policy.Excludes(kind, h, x.cookies, x.url.HasQuery)
}
