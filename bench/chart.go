package main

import (
	"bytes"
	"fmt"
	"html"
	"slices"
	"strings"
)

// panel is one group of bars in the chart.
type panel struct{ suite, work, metric, title string }

var panels = []panel{
	{"hit", "4KiB", perCPUSecond, "4 KiB hits per CPU-second"},
	{"hit", "32KiB", perCPUSecond, "32 KiB hits per CPU-second"},
	{"hit", "128KiB", perCPUSecond, "128 KiB hits per CPU-second"},
	{"hit", "1MiB", perCPUSecond, "1 MiB hits per CPU-second"},
	{"tls", "h2-4KiB", perCPUSecond, "4 KiB hits over HTTP/2 per CPU-second"},
	{"tls", "h2-32KiB", perCPUSecond, "32 KiB hits over HTTP/2 per CPU-second"},
	{"mix", "crawl", perCPUSecond, "Crawler mix, hits per CPU-second"},
	{"proxy", "4KiB", perCPUSecond, "Uncached requests per CPU-second"},
	{"latency", "4KiB", "p99 ms", "p99 of a hit in ms (lower is better)"},
	{"cluster", "local hit", perCPUSecond, "Local hits per CPU-second"},
	{"render", "all apps", "p50 ms", "Median render in ms (lower is better)"},
	{"render", "all apps", "renders/s", "Renders a second"},
}

// chart draws the medians as bars and their ranges as lines, in SVG.
func (r *Results) chart() []byte {
	const (
		columns, width     = 2, 460
		labels, bars, step = 175, 215, 20
		margin             = 16
	)
	var body bytes.Buffer
	top, bottom, drawn := 44, 44, 0
	for _, p := range panels {
		figures := slices.DeleteFunc(slices.Clone(r.Figures), func(f *Figure) bool { return f.Key != Key{p.suite, p.work, f.Server, p.metric} })
		most := 0.0
		for _, f := range figures {
			most = max(most, slices.Max(f.Samples))
		}
		if most == 0 {
			continue
		}
		if drawn%columns == 0 {
			top = bottom
		}
		x, y := margin+drawn%columns*width, top+step
		fmt.Fprintf(&body, `<text x="%d" y="%d" font-weight="bold">%s</text>`+"\n", x, y, p.title)
		for _, f := range figures {
			y += step
			colour := "#a8b0b8"
			if strings.HasPrefix(f.Server, ours) {
				colour = "#d9622b"
			}
			at := func(v float64) float64 { return float64(x+labels) + v/most*bars }
			fmt.Fprintf(&body, `<text x="%d" y="%d">%s</text><rect x="%.0f" y="%d" width="%.1f" height="14" fill="%s"/>`,
				x, y, html.EscapeString(f.Server), at(0), y-11, at(f.Median)-at(0), colour)
			fmt.Fprintf(&body, `<path d="M%.1f %dH%.1f" stroke="#222"/><text x="%.1f" y="%d">%s</text>`+"\n",
				at(slices.Min(f.Samples)), y-4, at(slices.Max(f.Samples)), at(slices.Max(f.Samples))+5, y, number(f.Median))
		}
		bottom, drawn = max(bottom, y+margin), drawn+1
	}
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="12" fill="#222">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="%d" y="24">%s. Bars are medians, lines the range of the rounds.</text>
%s</svg>
`, columns*width+margin, bottom, margin, html.EscapeString(r.setting()), &body)
}
