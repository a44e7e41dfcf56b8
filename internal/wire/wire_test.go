package wire

import (
	"bufio"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestOnlyAWholeBodyEndsInEOF(t *testing.T) {
	const chunks = "2\r\nab\r\n1\r\nc\r\n0\r\nX-Sum: 7\r\nContent-Length: 1\r\n\r\n"
	for text, length := range map[string]int64{"abc": 3, chunks: Chunked} {
		for cut := range len(text) + 1 {
			var b Body
			b.Reset(bufio.NewReader(strings.NewReader(text[:cut])), length)
			got, err := io.ReadAll(&b)
			if whole := cut == len(text); whole != (err == nil) || whole != b.Ended() || whole && string(got) != "abc" {
				t.Fatalf("%q gave %q, %v", text[:cut], got, err)
			}
			if b.Ended() && length == Chunked && (len(b.Trailer()) != 1 || b.Trailer().Get("x-sum") != "7") {
				t.Fatalf("the trailer is %v", b.Trailer())
			}
		}
	}
}

func TestABlockHasALimit(t *testing.T) {
	if _, err := ReadBlock(bufio.NewReader(strings.NewReader(strings.Repeat("A: 1\r\n", 99)+"\r\n")), 100); !errors.Is(err, ErrHeadTooLarge) {
		t.Fatal(err)
	}
}

// However the bytes arrive, a block ends in the same place, and no field that is
// read from it can start a line of its own.
func FuzzHeaderBlock(f *testing.F) {
	for _, seed := range []string{"A: 1\r\n b\r\nC:\r\n\r\nrest", "A: 1\n\nB: 2\r\n\r\n", "\r\nA: 1\r\n\r\n", "A: 1\rB\r\n\r\n", "A: 1\n\r\nB: 2\r\n\r\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		atOnce, bytewise := bufio.NewReader(strings.NewReader(text)), bufio.NewReaderSize(iotest.OneByteReader(strings.NewReader(text)), 16)
		block, err := ReadBlock(atOnce, 1<<30)
		other, otherErr := ReadBlock(bytewise, 1<<30)
		if block != other || (err == nil) != (otherErr == nil) {
			t.Fatalf("%q (%v) at once, %q (%v) byte by byte", block, err, other, otherErr)
		}
		h, _ := ParseFields(nil, block)
		for _, field := range h {
			if field.Name == "" || strings.ContainsAny(field.Name+field.Value, "\r\n\x00") {
				t.Fatalf("the field %q", field)
			}
		}
	})
}
