package sitemap

import (
	"bytes"
	"compress/gzip"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func read(text string, limits Limits) (got string, err error) {
	err = Read(strings.NewReader(text), limits, func(e Entry) {
		got += e.URL + " "
		if !e.Modified.IsZero() {
			got += e.Modified.Format(time.RFC3339Nano) + " "
		}
	})
	return strings.TrimSpace(got), err
}

func packed(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return out.String()
}

const plain = `<?xml version="1.0" encoding="UTF-8"?>
<!-- note -->
<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">
<url><loc>https://h/é?a=1&amp;b=2</loc><lastmod>2026-03-04</lastmod></url>
</urlset>`

var roomy = Limits{1 << 20, 100}

func forms() map[string]string {
	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(plain) }
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(with("UTF-8", "UTF-16"))
	wideBig, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(plain)
	return map[string]string{
		"UTF-16 big-endian": wideBig, "UTF-16 in gzip": packed(wide), "BOM and space": "\ufeff\n\t" + plain,
		"spaces in values": with("<loc>", "<loc>\n\t", "</l", " \r\n</l"), "CDATA date": with("2026-03-04", "<![CDATA[2026-03-04]]>"),
		"plain": plain, "gzip": packed(plain), "gzip twice": packed(packed(plain)), "BOM": "\ufeff" + plain, "UTF-16": wide,
		"leading space": "\r\n  \n" + plain, "CRLF": with("\n", "\r\n"), "trailing junk": plain + "\n<!-- cached --> 0",
		"Latin-1 declared": with("UTF-8", "ISO-8859-1", "é", "\xe9"), "Latin-1 comment": with("note", "caf\xe9"),
		"false UTF-16": with("UTF-8", "utf-16"), "bare ampersand": with("&amp;", "&"),
		"CDATA":  with("https://h/é?a=1&amp;b=2", "\n <![CDATA[https://h/é?a=1&b=2]]> "),
		"prefix": with("<u", "<s:u", "</", "</s:", "<l", "<s:l", "xmlns", "xmlns:s"),
		"image":  with("<url>", `<url><image:image><image:loc>https://h/i.png</image:loc></image:image><xhtml:link href="https://h/de"/>`),
		"RSS":    "<rss><channel><link>https://h/</link><item><link>https://h/é?a=1&amp;b=2</link><pubDate>Wed, 04 Mar 2026 00:00:00 GMT</pubDate></item></channel></rss>",
		"Atom":   `<feed><entry><link rel="edit" href="x"/><link href="https://h/é?a=1&amp;b=2"/><updated>2026-03-04T00:00:00Z</updated></entry></feed>`,
	}
}

func TestEveryFormReadsAlike(t *testing.T) {
	for name, text := range forms() {
		if got, err := read(text, roomy); got != "https://h/é?a=1&b=2 2026-03-04T00:00:00Z" || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
	long := "<![CDATA[" + strings.Repeat("<p>", maxTag) + "]]>" + strings.Repeat(" ", 2*maxTag)
	if got, err := read("<urlset>"+long+"<url><loc>https://h/a</loc></url></urlset>", roomy); got != "https://h/a" || err != nil {
		t.Errorf("long text: got %q, %v", got, err)
	}
	if got, err := read(packed("\ufeff\r\nhttps://h/a \r\n\r\nhttps://h/b"), roomy); got != "https://h/a https://h/b" || err != nil {
		t.Errorf("text: got %q, %v", got, err)
	}
}

func TestDates(t *testing.T) {
	for text, want := range map[string]string{
		"2026": "2026-01-01T00:00:00Z", "2026-03": "2026-03-01T00:00:00Z", "2026-03-04T05:06+01:00": "2026-03-04T04:06:00Z",
		"2026-03-04T05:06:07-02:30": "2026-03-04T07:36:07Z", "2026-03-04T05:06:07.25Z": "2026-03-04T05:06:07.25Z",
		"2026-03-04": "2026-03-04T00:00:00Z", "2026-03-04T05:06Z": "2026-03-04T05:06:00Z", "2026-03-04T05:06:07Z": "2026-03-04T05:06:07Z",
		"2026-03-04T05:06:07.1234567+01:00": "2026-03-04T04:06:07.1234567Z",
		"2026-03-04 05:06:07":               "2026-03-04T05:06:07Z", "03/04/2026": "0001-01-01T00:00:00Z",
	} {
		if got := parseDate(text).Format(time.RFC3339Nano); got != want {
			t.Errorf("%s: got %s", text, got)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	corrupt := []byte(packed(plain))
	corrupt[len(corrupt)-6]++
	for cause, text := range map[string]string{
		"empty":                     " \n",
		"root element is <html>":    "<!doctype html><html><body>Not found",
		"line 6: not valid XML":     "\n" + strings.TrimSuffix(plain, "</urlset>"),
		"limits.sitemap (1.0 MiB)":  packed("<urlset>" + strings.Repeat(" ", 8<<20)),
		"limits.sitemap_urls (100)": strings.Repeat("https://h/\n", 101),
		"line 2: a tag is longer":   packed("<urlset>\n<url" + strings.Repeat(" a", 100_000) + "/></urlset>"),
		"line 1: a tag is longer":   `<?xml version="1.0" encoding="latin1"?><urlset` + strings.Repeat(" a", 100_000),
		"nested too deeply":         "<urlset>" + strings.Repeat("<a>", 100),
		"checksum":                  string(corrupt),
		"unexpected EOF":            packed(strings.Repeat("https://h/\n", 50))[:30],
	} {
		if _, err := read(text, roomy); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %s", err, cause)
		}
	}
	if _, err := read(plain, Limits{int64(len(plain)), 1}); err != nil {
		t.Errorf("at the limits: %v", err)
	}
}

func FuzzRead(f *testing.F) {
	for _, text := range forms() {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		entries := 0
		_ = Read(strings.NewReader(text), Limits{1 << 16, 3}, func(e Entry) {
			entries++
			if entries > 3 || e.Line < 1 {
				t.Fatalf("entry %d is %+v", entries, e)
			}
		})
	})
}
