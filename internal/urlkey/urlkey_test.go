package urlkey

import (
	"bytes"
	"strings"
	"testing"
)

type dropUTM struct{}

func (dropUTM) Drops(name []byte) bool { return bytes.HasPrefix(name, []byte("utm_")) }

func key(dst, raw []byte) ([]byte, error) {
	u, err := Split(raw)
	if err != nil {
		return nil, err
	}
	if dst, _, err = AppendBase(dst, u); err != nil {
		return nil, err
	}
	dst, _ = AppendQuery(dst, u.Query, dropUTM{})
	return dst, nil
}

var keys = map[string]string{
	"HTTP://Example.COM":                     "http://example.com/",
	"https://example.com:443/a#top":          "https://example.com/a",
	"http://example.com:443/":                "http://example.com:443/",
	"http://example.com:0080?":               "http://example.com/",
	"http://example.com.:/A":                 "http://example.com/A",
	"http://[2001:DB8::1]:8080/":             "http://[2001:db8::1]:8080/",
	"https://BÜCHER.example/ü":               "https://xn--bcher-kva.example/%C3%BC",
	"http://h/a/./b/../c":                    "http://h/a/c",
	"http://h/../../a/..":                    "http://h/",
	"http://h/a//b/.":                        "http://h/a//b/",
	"http://h/.well-known/..a":               "http://h/.well-known/..a",
	"http://h/a%2fb%41/%2e%2e/100%":          "http://h/a%2Fb%41/%2E%2E/100%",
	`http://h/a\b`:                           "http://h/a%5Cb",
	"http://h/?b=2&a=z&a=y&&c":               "http://h/?a=z&a=y&b=2&c",
	"http://h/?utm_source=x":                 "http://h/",
	"http://h/?q=a+b%2bc&utm_x=1&next=/../x": "http://h/?next=/../x&q=a+b%2Bc",
	"http://h?a=b/c#d?e":                     "http://h/?a=b/c",
}

func TestKeys(t *testing.T) {
	for raw, want := range keys {
		if got, err := key([]byte("x/"), []byte(raw)); err != nil || string(got) != "x/"+want {
			t.Errorf("%s: got %s, %v; want %s", raw, got, err, want)
		}
	}
}

func TestRefusalsSayWhy(t *testing.T) {
	for raw, cause := range map[string]string{
		"": "http://", "/path": "http://", "file:///etc/passwd": "http://", "http:///a": "no host",
		"http://a@h/": "user name", "http://h/a b": "space", "http://h/\r\nX: y": "control",
		"http://h:0/": "port", "http://h:65536/": "port", "http://h:8o/": "port", "http://h:99999999999999999999/": "port",
		`http://h\evil/`: "host", "http://a..b/": "host", "http://[::1/": "host", "http://[zz::]/": "host",
		"http://a%2eb/": "host", "http://\xff/": "host", "http://" + strings.Repeat("a", 300): "host",
	} {
		if _, err := key(nil, []byte(raw)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want an error about %s", raw, err, cause)
		}
	}
}

func TestKeyDoesNotAllocate(t *testing.T) {
	raw, buf := []byte("https://Example.com:8443/a/../b%2f?z=1&utm_source=x&a=2"), make([]byte, 0, 256)
	if n := testing.AllocsPerRun(100, func() { _, _ = key(buf, raw) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzKeyIsItsOwnKey(f *testing.F) {
	for raw := range keys {
		f.Add([]byte(raw))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		first, err := key(nil, raw)
		if err != nil {
			return
		}
		if bytes.ContainsFunc(first, func(r rune) bool { return r <= ' ' || r > '~' || r == '#' }) {
			t.Fatalf("%q cannot stand in a request line", first)
		}
		if second, err := key(nil, first); err != nil || !bytes.Equal(first, second) {
			t.Fatalf("%q became %q, then %q (%v)", raw, first, second, err)
		}
	})
}

type dropsUTM struct{}

func (dropsUTM) Drops(name []byte) bool { return string(name) == "utm" }

func TestASpellingKeepsOrderAndCase(t *testing.T) {
	for target, want := range map[string]string{
		"": "/", "/%c3%a9/./é?z=%2f&utm=1&a": "/%c3%a9/%C3%A9?z=%2f&a", "/?utm=1": "/", "/?&": "/", "/?b&&a&": "/?b&&a&", "/50%?x=%": "/50%?x=%",
	} {
		u, _ := Split([]byte("http://h" + target))
		if got := string(AppendSpelling(nil, u, dropsUTM{})); got != want || !Same("http://h"+got, "HTTP://H:80"+target, dropsUTM{}) {
			t.Errorf("%s: got %s, want %s with the same key", target, got, want)
		}
	}
	if Same("http://h/?a=1&a=2", "http://h/?a=2&a=1", nil) || Same("", "", nil) {
		t.Error("two pages have one key")
	}
}

func TestJoin(t *testing.T) {
	for link, want := range map[string]string{
		"": "https://h/50%/a?q=%", "b%2fc": "https://h/50%/b%2fc", "../é x#5%": "https://h/%C3%A9%20x#5%", "?z=1%": "https://h/50%/a?z=1%",
		"//o/%25": "https://o/%25", "mailto:a@h": "", "http://[": "",
	} {
		if got := Join("https://h/50%/a?q=%#top", link); got != want {
			t.Errorf("%q: got %q, want %q", link, got, want)
		}
	}
}
