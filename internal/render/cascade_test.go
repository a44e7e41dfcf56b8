package render

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestRulesFromTheCSSOMAreKept(t *testing.T) {
	s := newSite(t)
	s.file("/site.css", http.StatusOK, "p {margin: 0}", "Content-Type", "text/css")
	s.render(s.add(shell(`<link rel="stylesheet" href="/site.css"><style>.plain {-moz-thing: 1}</style><style id="live"></style>`,
		`put('up')
		document.styleSheets[0].insertRule('.linked {top: 0}')
		live.sheet.insertRule('.inserted::after {content: "</' + 'style>"}')
		document.styleSheets[2].insertRule('.short {border: var(--line); border-top: 0}', 1)
		const sheet = new CSSStyleSheet; sheet.replaceSync('.adopted {left: 0}'); document.adoptedStyleSheets = [sheet]`,
	))).has(".linked {", ".plain {-moz-thing: 1}", `<style id="live">.inserted::after { content: "<\/style>"; }`, "border: var(--line)", ".adopted {")
}

// component is a script's way to define an element with this in its shadow root.
const component = `const define = (name, html) => customElements.define(name, class extends HTMLElement {
	constructor () { super(); this.attachShadow({mode: 'open'}).innerHTML = html }
});`

// shows checks that a page displays these words and no others, and that its snapshot, opened in a browser, does too.
func (s *site) shows(html, want string) result {
	s.t.Helper()
	live, r := s.prose(s.add(html))
	again, _ := s.prose(s.add(string(r.Body)))
	for name, got := range map[string]string{"page": live, "snapshot": again} {
		if got = strings.Join(strings.Fields(got), " "); got != want {
			s.t.Errorf("the %s shows %q, want %q:\n%s", name, got, want, r.Body)
		}
	}
	return r
}

func TestRulesStopAtAShadowRoot(t *testing.T) {
	s := newSite(t)
	s.file("/site.css", http.StatusOK, "main ~ x-outer p.page, div {display: none} body .loud {display: none !important} @layer a {.low {opacity: 0; visibility: hidden}}", "Content-Type", "text/css")
	s.shows(shell(`<link rel="stylesheet" href="/site.css"><x-outer><p class="outer inner">slotted</p><p class="page">no</p></x-outer>`, component+`
		define('x-inner', '<style>.inner {display: none}</style><p class="outer page">inner</p><p class="loud">loud</p><p class="low">low</p><p class="inner">no</p><p hidden>no</p>')
		define('x-outer', '<style>.outer {display: none}</style><p class="outer">no</p><div class="inner">outer</div><x-inner></x-inner><slot></slot>')`,
	), "outer inner loud low slotted")
	if n := len(s.requests("/site.css")); n != 2 {
		t.Errorf("two renders asked for the sheet %d times", n)
	}
}

func TestRulesCrossAShadowRootWhereTheyAskTo(t *testing.T) {
	s := newSite(t)
	s.shows(shell(`<style>x-card::part(tax), x-card::part(outer) {display: none} .forced {display: block} x-card > .old {display: none} p.old.back {display: block}</style>
		<x-card><p class="a">no</p><p><span class="a">deep</span></p><p class="a forced">forced</p><p class="old">no</p><p class="old back">back</p><p slot="foot">no</p></x-card>
		<x-card shut>no</x-card><x-card shut class="forced"></x-card>`, component+`
		define('x-price', '<p part="inner">no</p><p part="tax">price</p>')
		define('x-card', '<style>:host([shut]), ::slotted(.a), slot[name=foot] {display: none} #tax {display: block}</style>' +
			'<p part="tax" id="tax">no</p><x-price exportparts="inner: outer"></x-price><section><slot></slot></section><slot name="foot"></slot>')`,
	), "price deep forced back price")
}

func TestEachInstanceOfAComponentKeepsItsOwnState(t *testing.T) {
	s := newSite(t)
	s.shows(shell(`<x-fold open>outer <x-fold>no</x-fold></x-fold>`, component+`
		define('x-fold', '<style>div {display: none} :host([open]) div {display: block}</style><div><slot></slot></div>')`,
	), "outer")
}

func TestAShadowRootsRulesKeepTheirOrderAndConditions(t *testing.T) {
	s := newSite(t)
	s.file("/css/part.css", http.StatusOK, `@import "more.css"; .linked {display: none; background: url(a.png)}`, "Content-Type", "text/css")
	s.file("/css/more.css", http.StatusOK, `.imported {display: none}`, "Content-Type", "text/css")
	s.shows(shell(`<x-box></x-box>`, component+`
		define('x-box', '<link rel="stylesheet" href="/css/part.css"><style>/* } */ @layer a, b; @layer b {.layered {display: none}} @layer a {.layered {display: block}}' +
			'#weighty {display: block} p.weighty {display: none} @media print {p {display: none}} .nest {content: "}"; & > b, i {display: none}}' +
			'.md\\:off, [title="a,b"] {display: none} .unused {top: 0}</style>' +
			'<p class="linked">no<p class="imported">no<p class="layered">no<p id="weighty" class="weighty">weighty<p class="nest">nest<b>no</b><i>no</i>' +
			'<p class="md:off">no<p title="a,b">no<p class="adopted">no')
		const sheet = new CSSStyleSheet
		sheet.replaceSync('.adopted {display: none; border: var(--line); border-top: 0}')
		document.querySelector('x-box').shadowRoot.adoptedStyleSheets = [sheet]`,
	), "weighty nest").has(`url("https://shop.example/css/a.png")`, "border: var(--line)").lacks(".unused")
}

func TestElementsThatWereDefinedStayVisible(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/css")
		fmt.Fprint(w, ".foreign:not(:defined) {display: none}")
	}))
	defer other.Close()
	s := newSite(t, "render: {allowed_private_hosts: ['"+other.Listener.Addr().String()+"']}")
	s.file("/cloak.css", http.StatusOK, ".linked:not(:defined) {visibility: hidden}", "Content-Type", "text/css")
	s.file("/plain.css", http.StatusOK, `p::after {content: ":defined"}`, "Content-Type", "text/css")
	s.shows(shell(`<link rel="stylesheet" href="/cloak.css"><link rel="stylesheet" href="/plain.css"><link rel="stylesheet" href="`+other.URL+`/a.css">
		<style>.inline {display: none} .inline:defined {display: inline} x-card:state(off) {display: none}</style>
		<x-card class="inline">inline</x-card> <x-card class="linked">linked</x-card> <x-card class="foreign">foreign</x-card>
		<x-card id="off">no</x-card><x-never class="linked">no</x-never>`,
		`customElements.define('x-card', class extends HTMLElement {}); off.attachInternals().states.add('off')`,
	), "inline linked foreign").has(`href="/plain.css"`)
	if n := len(s.requests("/page/1")); n != 1 {
		t.Errorf("the origin was asked for the page %d times", n)
	}
}

func TestSheetsThatMarkupWouldLoseAreWrittenOut(t *testing.T) {
	s := newSite(t)
	s.file("/off.css", http.StatusOK, "p {display: none}", "Content-Type", "text/css")
	s.shows(shell(`<link rel="stylesheet" href="/off.css"><p class="a">no<p class="b">no<p class="c">no<p id="host"><style>.c {display: none}</style>`, `
		host.attachShadow({mode: 'open'}).append('shown')
		document.styleSheets[0].disabled = true
		const blob = css => URL.createObjectURL(new Blob([css], {type: 'text/css'}))
		document.head.insertAdjacentHTML('beforeend', '<link rel="stylesheet" href="' + blob('.a {display: none}') + '">' +
			'<style>@import "' + blob('.b {display: none}') + '";</style>')`,
	), "shown").lacks("blob:")
}

func TestOpenDialogsAndPopoversStayOpen(t *testing.T) {
	s := newSite(t)
	s.shows(shell(`<style>dialog p {display: none} dialog:modal p {display: block} .tip:not(:popover-open) {visibility: hidden}</style>
		<dialog id="box"><p>dialog</p></dialog><dialog>no</dialog><p popover="manual" id="tip" class="tip">popover</p><p popover>no</p>`,
		`box.showModal(); tip.showPopover()`,
	), "dialog popover").has("position:fixed")
}
