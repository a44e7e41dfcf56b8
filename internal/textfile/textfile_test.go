package textfile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEveryEncodingAndLineEndReadsAlike(t *testing.T) {
	const want = "# café\n\nkey: 😀\n"
	for _, enc := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			saved, _ := enc.NewEncoder().String(strings.ReplaceAll(want, "\n", end))
			if got, err := Read(strings.NewReader(saved), 100); got != want || err != nil {
				t.Errorf("%v, %q: got %q, %v", enc, end, got, err)
			}
			if got, err := entries(iotest.OneByteReader(strings.NewReader(saved))); !slices.Equal(got, []string{"3 key: 😀"}) || err != nil {
				t.Errorf("%v, %q: got lines %q, %v", enc, end, got, err)
			}
		}
	}
}

func entries(r io.Reader) (got []string, err error) {
	err = Lines(r, func(line int, text string) error {
		got = append(got, fmt.Sprint(line, " ", text))
		return nil
	})
	return got, err
}

func TestLinesTrimsWhatEditorsAdd(t *testing.T) {
	got, err := entries(strings.NewReader("# caf\xe9\n  a \u00a0\n\"b,c\"\n\ufeffd"))
	if want := []string{"2 a", "3 b,c", "4 d"}; !slices.Equal(got, want) || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestLineCutShortByAnErrorIsNotAnEntry(t *testing.T) {
	got, err := entries(io.MultiReader(strings.NewReader("whole\ncut sh"), iotest.ErrReader(io.ErrUnexpectedEOF)))
	if !slices.Equal(got, []string{"1 whole"}) || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestLimitAndLegacyBytes(t *testing.T) {
	if _, err := Read(strings.NewReader("12345"), 4); !errors.Is(err, ErrTooLarge) {
		t.Errorf("got %v", err)
	}
	if got, _ := Read(strings.NewReader("caf\xe9"), 4); !Garbled(got) || Garbled("café") {
		t.Errorf("got %q", got)
	}
}
