package policy

import (
	"strings"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// Encoding picks the coding that a request likes best (RFC 9110, section
// 12.5.3). Among equals, the one that gives the smallest pages wins.
func Encoding(request page.Header) page.Encoding {
	weights := [page.Encodings]int{-1, -1, -1, -1}
	others := 0
	for member := range wire.Members(request, "Accept-Encoding") {
		name, q := weighted(member)
		switch is := (page.Field{Name: name}).Is; {
		case is("gzip"), is("x-gzip"):
			weights[page.Gzip] = q
		case is("br"):
			weights[page.Brotli] = q
		case is("zstd"):
			weights[page.Zstd] = q
		case is("identity"):
			weights[page.Identity] = q
		case name == "*":
			others = q
		}
	}
	best, most := page.Identity, max(weights[page.Identity]-1, 0)
	for _, enc := range [...]page.Encoding{page.Brotli, page.Zstd, page.Gzip} {
		q := weights[enc]
		if q < 0 {
			q = others
		}
		if q > most {
			best, most = enc, q
		}
	}
	return best
}

// Accepts reports whether a request names a coding, and does not refuse it.
func Accepts(request page.Header, coding string) bool {
	for member := range wire.Members(request, "Accept-Encoding") {
		if name, q := weighted(member); strings.EqualFold(name, coding) {
			return q > 0
		}
	}
	return false
}

// WantsMarkdown reports whether a request names Markdown, and likes it no less than HTML.
func WantsMarkdown(request page.Header) bool {
	markdown, html := 0, 0
	for member := range wire.Members(request, "Accept") {
		switch name, q := weighted(member); {
		case strings.EqualFold(name, "text/markdown"):
			markdown = q
		case strings.EqualFold(name, "text/html"):
			html = q
		}
	}
	return markdown > 0 && markdown >= html
}

// IsPageScript reports whether a browser has sent the request for a script of the site's own.
// Programs that imitate fetch send Sec-Fetch-Mode, but not these two. Over plain HTTP a browser
// sends neither, and only its Referer tells.
func IsPageScript(request page.Header, authority string) bool {
	if request.Has("Sec-Fetch-Site") {
		return request.Get("Sec-Fetch-Dest") == "empty" && request.Get("Sec-Fetch-Site") != "none"
	}
	return strings.HasPrefix(request.Get("Referer"), "http://"+authority+"/")
}

// weighted splits a list member into its name and its weight in thousandths.
func weighted(member string) (name string, q int) {
	name, params, more := strings.Cut(member, ";")
	for name = wire.Trim(name); more; {
		var param string
		param, params, more = strings.Cut(params, ";")
		if key, value, _ := strings.Cut(param, "="); strings.EqualFold(wire.Trim(key), "q") {
			return name, thousandths(wire.Trim(value))
		}
	}
	return name, 1000
}

func thousandths(value string) int {
	whole, fraction, _ := strings.Cut(value, ".")
	if n, _ := wire.Digits(whole); n > 0 {
		return 1000
	}
	fraction = fraction[:min(len(fraction), 3)]
	n, _ := wire.Digits(fraction)
	for range 3 - len(fraction) {
		n *= 10
	}
	return int(n)
}
