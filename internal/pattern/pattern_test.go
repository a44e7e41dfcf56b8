package pattern

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var cases = []struct {
	pattern, input string
	want           bool
}{
	{"/About", "/aBOUT", true}, {"/about", "/about/", false},
	{"/blog/*", "/blog/2024/post", true}, {"/blog/*", "/blog/", true}, {"/blog/*", "/blog", false},
	{"*.pdf", "/a/B.PDF", true}, {"a*a", "a", false}, {"*a*b*", "ba", false}, {"*ab*ab*", "xabab", true},
	{"*", "", true}, {"/a.b", "/axb", false}, {"/ÜBER/*", "/über/uns", true}, {`/ü\*`, `/ü\x`, true},
	{"~^/v[0-9]+$", "/v12", true}, {"~bot", "BOT", false}, {"~*bot", "a BOT b", true},
}

func TestMatch(t *testing.T) {
	for _, c := range cases {
		if got := MustList(c.pattern).Match([]byte(c.input)); got != c.want {
			t.Errorf("%s on %s: got %v", c.pattern, c.input, got)
		}
	}
}

func TestBadPatternsAreRefused(t *testing.T) {
	for _, text := range []string{"", "~", "~*", "~(", "~*a(?=b)"} {
		if _, err := Compile(text); err == nil {
			t.Errorf("%q compiled", text)
		}
	}
}

func TestSetAsksOnceAndStaysRightWhenFull(t *testing.T) {
	asked := 0
	table := new(Table)
	even := table.Set(func(s []byte) bool { asked++; return s[len(s)-1]%2 == 0 })
	odd := table.Set(func(s []byte) bool { return s[len(s)-1]%2 == 1 })
	if first, again := even.Match([]byte("2")), even.Match([]byte("2")); !first || !again || asked != 1 {
		t.Fatalf("got %v and %v after %d tests", first, again, asked)
	}
	for i := range 2 * tableSlots {
		if s := []byte(strconv.Itoa(i)); even.Match(s) != (i%2 == 0) || odd.Match(s) != (i%2 == 1) {
			t.Fatalf("wrong answer for %d", i)
		}
	}
}

func FuzzWildcardAgreesWithRegexp(f *testing.F) {
	for _, c := range cases {
		f.Add(c.pattern, c.input)
	}
	f.Fuzz(func(t *testing.T, text, input string) {
		p, err := Compile(text)
		if err != nil {
			return
		}
		got := p.Match([]byte(input))
		if p.Literals() < 0 {
			t.Fatal("negative count of literals")
		}
		if p.Kind() == Regexp || strings.ContainsFunc(text+input, func(r rune) bool { return r > '~' }) {
			return
		}
		parts := strings.Split(text, "*")
		for i := range parts {
			parts[i] = regexp.QuoteMeta(parts[i])
		}
		if want := regexp.MustCompile("(?is)^" + strings.Join(parts, ".*") + "$").MatchString(input); got != want {
			t.Fatalf("%q on %q: got %v", text, input, got)
		}
	})
}

func TestAFinderAgreesWithItsList(t *testing.T) {
	texts := []string{"*bot*", "exact", "~^re+$", "*a*", "pre*long part*", "*ü-x*", "*[@]_*"}
	for i := range finderBits { // so that some share a bit
		texts = append(texts, "*n"+strconv.Itoa(i)+";*")
	}
	list := MustList(texts...)
	finder := NewFinder(list)
	for _, s := range []string{"", "bo", "x BOT", "Exact", "exacts", "reee", "PRE Long Part", "long pert", "Ü-X", "[@]_", "{`}_", "n0;", "N2047;", "n2048;", "n9; bot"} {
		for _, from := range []int{0, 4} {
			want := slices.IndexFunc(list[from:], func(p Pattern) bool { return p.Match([]byte(s)) })
			if want >= 0 {
				want += from
			}
			if got := finder.First([]byte(s), func(i int) bool { return i >= from }); got != want {
				t.Errorf("%q from %d: got %d, want %d", s, from, got, want)
			}
		}
	}
}
