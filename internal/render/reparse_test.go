package render

import (
	"net/http"
	"strings"
	"testing"

	"golang.org/x/net/html"
)

// builder is a script's way to nest elements as no markup could: h('p.a', h('div', 'text')).
const builder = `const h = (spec, ...children) => {
	const [name, className] = spec.split('.')
	const element = Object.assign(document.createElement(name), className && {className})
	element.append(...children)
	return element
};`

// parsed describes the first element of that name in the snapshot, as a parser that runs no scripts builds it.
func (r result) parsed(name string) string {
	r.t.Helper()
	tree, err := html.ParseWithOptions(strings.NewReader(string(r.Body)), html.ParseOptionEnableScripting(false))
	if err != nil {
		r.t.Fatal(err)
	}
	var describe func(*html.Node) string
	describe = func(n *html.Node) string {
		if n.Type == html.TextNode {
			return n.Data
		}
		var inner []string
		for child := range n.ChildNodes() {
			if child.Type != html.CommentNode {
				inner = append(inner, describe(child))
			}
		}
		return n.Data + "(" + strings.Join(inner, " ") + ")"
	}
	for n := range tree.Descendants() {
		if n.Type == html.ElementNode && n.Data == name {
			return describe(n)
		}
	}
	return ""
}

func TestAParserKeepsTheNestingOfTheSnapshot(t *testing.T) {
	cases := [][2]string{
		{`h('p', 'a', h('b', h('div', 'b')), 'c')`, "div(a b(div(b)) c)"},
		{`h('p', 'a', h('button', h('div', 'b')))`, "p(a button(div(b)))"},
		{`h('a', h('div', 'a', h('a', 'b'), 'c'))`, "a(div(a object(a(b)) c))"},
		{`h('tr', h('td', 'a'), h('td', 'b'))`, "div(div(a) div(b))"},
		{`h('table', h('tbody', h('x-row', h('td', 'a')), h('tr', h('td', 'b'))))`, "div(div(x-row(div(a)) div(div(b))))"},
		{`h('table', h('tbody', h('tr', h('td', h('p', 'a')))))`, "table(tbody(tr(td(p(a)))))"},
		{`h('form', h('form', 'a'), 'b')`, "form(div(a) b)"},
		{`h('button', h('button', 'a'), 'b')`, "button(span(a) b)"},
		{`h('h1', h('h2', 'a'), 'b')`, "h1(div(a) b)"},
		{`h('li', h('div', h('li', 'a')), h('ul', h('li', 'b')))`, "li(div(div(a)) ul(li(b)))"},
		{`h('body', 'a')`, "div(a)"},
		{`h('pre', '\na')`, "pre(\na)"},
		{`h('plaintext', '<a>')`, "pre(<a>)"},
		{`h('i', new Comment('-->a'), new Comment('>b'))`, "i()"},
		{`h('iframe', '</iframe>a')`, "iframe()"},
		{`(svg => (svg.append(h('div', 'unseen')), svg))(document.createElementNS('http://www.w3.org/2000/svg', 'svg'))`, "svg()"},
		{`h('p', (host => (host.attachShadow({mode: 'open'}).append(h('div', 'a')), host))(h('span')))`, "div(span(div(a)))"},
	}
	var built, want []string
	for _, c := range cases {
		built, want = append(built, c[0]), append(want, c[1])
	}
	got := newSite(t).show(builder + "main.append(" + strings.Join(built, ", ") + ")").settled().parsed("main")
	if want := "main(" + strings.Join(want, " ") + ")"; got != want {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestARenamedElementKeepsItsRules(t *testing.T) {
	newSite(t).shows(shell(`<style>p .a, p.b, a > a.c {display: none}</style>`, builder+
		`main.append(h('p', h('div.a', 'no'), 'shown'), h('p.b', h('div', 'no')), h('a', h('a.c', 'no')), h('head', 'no'))`), "shown")
}

func TestTheHeadHoldsOnlyWhatAParserLeavesThere(t *testing.T) {
	s := newSite(t)
	r := s.render(s.add(`<!doctype html><head><noscript><img src="/pixel"><meta http-equiv="refresh" content="0;url=/plain"></noscript>
		<style>p {top: 0}</style><title>Shop</title></head><body><noscript>Turn scripts on</noscript><p>Text</p><script>` + builder + `
		document.head.append(h('iframe'), 'stray', h('div', 'unseen', Object.assign(h('meta'), {name: 'description'})), Object.assign(h('link'), {rel: 'canonical'}))
		document.documentElement.prepend(h('nav', 'Before'))</script>`)).answers(http.StatusOK)
	if got, want := r.parsed("html"), "html(head(meta() title(Shop) meta() link() style(p {top: 0})) body(nav(Before) p(Text)))"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestFieldsKeepTheirState(t *testing.T) {
	s := newSite(t)
	s.render(s.add(shell(`<input id="a" value="old"><input id="b" type="checkbox"><input id="c" type="radio" checked><input id="d" type="password">
		<select id="e"><option selected>S<option>L</select><textarea id="f">old</textarea>`,
		`a.value = '"new"'; b.checked = true; c.checked = false; d.value = 'secret'; e.value = 'L'; f.value = '\n</textarea>'`))).has(
		`<input id="a" value="&quot;new&quot;">`, `<input id="b" type="checkbox" checked="">`, `<input id="c" type="radio">`,
		`<option>S</option><option selected="">L</option>`, "<textarea id=\"f\">\n\n&lt;/textarea&gt;</textarea>",
	).lacks("secret")
}

func TestClosedShadowRootsAreFoundAtAnyDepth(t *testing.T) {
	s := newSite(t)
	const closed = `<div><template shadowrootmode="closed">`
	s.render(s.add(strings.Repeat("<div>", 160) + strings.Repeat(closed, 90) + "deep")).settled().has("<div>deep</div>")
}

func TestXHTMLIsWrittenAsHTML(t *testing.T) {
	s := newSite(t)
	s.file("/x", http.StatusOK, `<html xmlns="http://www.w3.org/1999/xhtml" xmlns:s="http://www.w3.org/2000/svg" xml:lang="de">
		<head><title/><style>a &gt; b {top: 0}</style></head><body><main><b/><textarea/><br/><![CDATA[1 < 2]]><s:svg><s:text>drawn</s:text></s:svg></main>
		<script>document.querySelector('main').append('ran')</script></body></html>`, "Content-Type", "application/xhtml+xml")
	r := s.render("/x").answers(http.StatusOK, "Content-Type", "text/html; charset=utf-8").has("<!DOCTYPE html>", ` lang="de"`, "a > b {")
	if got, want := r.parsed("main"), "main(b() textarea() br() 1 < 2 svg(text(drawn)) ran)"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
