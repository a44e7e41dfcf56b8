package render

import (
	"errors"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/page"
)

func TestMarkdown(t *testing.T) {
	s := newSite(t)
	job := s.job(s.add(shell(`<meta name="description" content="Says &quot;hi&quot;: twice"><link rel="canonical" href="/best">
		<style>.away {display: none}</style><p class="away">by class</p><p hidden>by attribute</p><p style="visibility:hidden">invisible</p>
		<a href="../up?a=1&b=2">Up</a><iframe src="/say/framed" title="Video"></iframe><div id="host"></div>`,
		`main.innerHTML = '<h1>Big *news*</h1>'; host.attachShadow({mode: 'closed'}).innerHTML = '<ul><li>shadow</li></ul>'`)))
	job.Markdown, job.Header = true, page.Header{{Name: "Accept", Value: "text/markdown"}}
	want := "---\ntitle: \"Shop\"\ndescription: \"Says \\\"hi\\\": twice\"\ncanonical: \"https://shop.example/best\"\n---\n\n" +
		"# Big \\*news*\n\n[Up](https://shop.example/up?a=1&b=2)\n\n[Video](https://shop.example/say/framed)\n\n- shadow\n"
	if got := string(s.run(job).has("by class").Markdown); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if accept := s.requests("/page")[0].Header.Get("Accept"); !strings.HasPrefix(accept, "text/html") {
		t.Errorf("the origin was asked for %s", accept)
	}
}

func TestMarkdownOfATableKeepsToItsCells(t *testing.T) {
	o := outline{Body: `<table><tr><th>a<th>b<tr><td colspan="2000000000">wide<tr><td rowspan="2000000000">tall<td>c<tr><td>d</table>`}
	got, err := o.markdown("", 1<<10)
	if want := "---\n---\n\n| a | b |\n|---|---|\n| wide |  |\n| tall | c |\n|  | d |\n"; string(got) != want || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestWhatGrowsBesideTheHTMLIsBoundedToo(t *testing.T) {
	s := newSite(t, "limits: {rendered_page: 64KiB}")
	for name, html := range map[string]string{
		"grid":   "<table><tr>" + strings.Repeat("<td>x", 1000) + strings.Repeat("<tr><td>y", 1000),
		"quotes": strings.Repeat("<blockquote>", 100) + strings.Repeat("x<br>", 5000),
		"links":  `<base href="/` + strings.Repeat("x", 1000) + `/">` + strings.Repeat(`<a href="a">a</a>`, 1000),
		"stars":  strings.Repeat("*a ", 20_000),
		"meta":   shell(`<meta id="m" name="prerender-header">`, `m.content = 'x'.repeat(1e6)`),
	} {
		job := s.job(s.add(html))
		job.Markdown = true
		s.waitForWipe()
		if _, err := shared.Render(t.Context(), s.cfg, job); !errors.Is(err, ErrTooLarge) || !strings.Contains(err.Error(), "limits.rendered_page") {
			t.Errorf("%s: got %v, want ErrTooLarge and the name of the limit", name, err)
		}
	}
}

// prose renders a page, and returns its Markdown without the front matter.
func (s *site) prose(path string) (string, result) {
	s.t.Helper()
	job := s.job(path)
	job.Markdown = true
	r := s.run(job).settled()
	if len(r.Report.Console) > 0 {
		s.t.Errorf("errors in the page: %q", r.Report.Console)
	}
	_, body, _ := strings.Cut(string(r.Markdown), "\n---\n")
	return strings.TrimSpace(body), r
}

// converts checks the Markdown of each piece of markup. They share a page, to save time.
func converts(t *testing.T, cases [][2]string) {
	t.Helper()
	s := newSite(t)
	html := `<!doctype html><meta charset="utf-8">`
	for _, c := range cases {
		html += c[0] + "<p>NEXT</p>"
	}
	all, _ := s.prose(s.add(html))
	for i, c := range cases {
		var got string
		got, all, _ = strings.Cut(all, "NEXT")
		if got = strings.TrimSpace(got); got != c[1] {
			t.Errorf("case %d, %s:\ngot  %q\nwant %q", i, c[0], got, c[1])
		}
	}
}

func TestMarkdownPartsWhatTheLayoutParts(t *testing.T) {
	converts(t, [][2]string{
		{`<div style="display:flex;gap:1em"><span>Price 19</span><span>20 reviews</span></div>`, "Price 19 20 reviews"},
		{`<div style="display:flex"><span>Red</span><b>Blue</b></div>`, "Red **Blue**"},
		{`<div style="display:grid"><span>1</span><span>2</span></div>`, "1 2"},
		{`<a href="/a" style="margin-right:1em">A</a><a href="/b">B</a>`, "[A](https://shop.example/a) [B](https://shop.example/b)"},
		{`<h2>Kettle<small style="display:block">Steel</small></h2>`, "## Kettle Steel"},
		{`<button>Yes</button><button>No</button>`, "Yes No"},
		{`<pre><span style="display:block">a</span><span style="display:block"><i>b</i>()</span></pre>`, "```\na\nb()\n```"},
		{`<p>un<b>believ</b>able, long<wbr>word`, "un**believ**able, longword"},
		{`<div><div style="display:inline-block">H</div><div style="display:inline-block">i</div></div>`, "Hi"},
		{`<div style="display:flex"><span>€</span><span>19</span></div>`, "€19"},
		{`<p>10<sup>3</sup> of H<sub>2</sub>O`, "10<sup>3</sup> of H<sub>2</sub>O"},
	})
}

func TestMarkdownHoldsFormulasAsTeX(t *testing.T) {
	converts(t, [][2]string{
		{`<p>Half is <span style="position:absolute;clip:rect(0,0,0,0)"><math><semantics><mn>0.5</mn><annotation encoding="application/x-tex">\frac{a_1}{2}</annotation></semantics></math></span><span aria-hidden="true">21</span>.`, `Half is $\frac{a_1}{2}$.`},
		{`<math display="block"><mfrac><msup><mi>x</mi><mn>2</mn></msup><msqrt><mi>sin</mi><mo>&af;</mo><mi>y</mi></msqrt></mfrac></math>`, `$$\frac{{x}^{2}}{\sqrt{\operatorname{sin}y}}$$`},
		{`<mjx-container><mjx-math data-latex="a^2" aria-hidden="true">a2</mjx-math></mjx-container>`, `$a^2$`},
		{`<p>If <mjx-container><mjx-math aria-hidden="true"></mjx-math><mjx-assistive-mml style="display:block"><math><mi>x</mi></math></mjx-assistive-mml></mjx-container>, stop`, `If $x$, stop`},
		{`<math><mo>&lt;</mo><mi>b</mi><mo>></mo><mo>|</mo><mo>$</mo></math>`, `$\lt b>\vert \$$`},
		{`<p><span aria-hidden="true">Shown</span> beside <span>text</span>`, "Shown beside text"},
	})
}

func TestMarkdownKeepsTheTextOfDrawings(t *testing.T) {
	converts(t, [][2]string{
		{`<svg><title>Tip</title><defs><text>Unused</text></defs><text y="20">Fill</text><text y="50"><tspan>Boil the</tspan><tspan x="0" dy="20">water</tspan></text></svg>`, "Fill\n\nBoil the water"},
		{`<svg><switch><foreignObject width="99" height="99"><p>Pour</p></foreignObject><text>Fallback</text></switch></svg>`, "Pour"},
		{`<svg><a href="/tea"><text y="20">Tea</text></a><text display="none">Hidden</text></svg>`, "[Tea](https://shop.example/tea)"},
		{`<p>An <svg width="9" height="9"><circle r="4"/></svg> icon`, "An icon"},
	})
}
