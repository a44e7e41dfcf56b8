package chaos

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
)

// site gives a new edition of a page at each request, so that every fill writes.
type site struct {
	edition atomic.Uint64
	// A request for heldPath takes a value from each: as it arrives, and to go on.
	arrive, goOn chan struct{}
}

const (
	heldPath = "/held"
	// smallSize is that of the pages under /small/, which are too small for a memory file.
	smallSize   = 15_000
	largestSize = 200_000
)

// sizes lie on both sides of sendfile_min_size.
var sizes = [...]int{300, 4_000, 9_000, 20_000, 50_000, largestSize}

func sizeOf(path string) int {
	if strings.HasPrefix(path, "/small/") {
		return smallSize
	}
	return sizes[xxhash.Sum64String(path)%uint64(len(sizes))]
}

// words is the text from which pages are cut.
var words = func() (text []byte) {
	random := rand.New(rand.NewPCG(1, 0))
	for len(text) < 2*largestSize {
		text = fmt.Appendf(text, " word%x and some more", random.IntN(4096))
	}
	return text
}()

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == heldPath {
		for _, step := range []chan struct{}{s.arrive, s.goOn} {
			select {
			case <-step:
			case <-r.Context().Done():
			}
		}
	}
	edition := s.edition.Add(1)
	text := fmt.Appendf(nil, "%s edition %d %s", r.URL.Path, edition, words[edition%1000:][:sizeOf(r.URL.Path)])
	body := fmt.Appendf(nil, "<!DOCTYPE html><html><head><title>Page</title></head><body><h1>Page</h1><p hidden>[%s|%016x]</p></body></html>", text, xxhash.Sum64(text))
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Length", fmt.Sprint(len(body)))
	_, _ = w.Write(body) // the gateway may be gone
}

// isPage reports whether body is one whole edition of the page at path, as the
// site sent it or as Chrome writes it.
func isPage(body, path string) bool {
	_, rest, _ := strings.Cut(body, "[")
	text, rest, _ := strings.Cut(rest, "|")
	return strings.HasPrefix(strings.ToLower(body[:min(len(body), 15)]), "<!doctype html>") && strings.HasPrefix(text, path+" edition ") &&
		strings.TrimSpace(rest) == fmt.Sprintf("%016x]</p></body></html>", xxhash.Sum64String(text))
}

// beginsPage is isPage for the start of a page that the site sent.
func beginsPage(start, path string) bool {
	_, rest, _ := strings.Cut(start, "["+path+" edition ")
	number, text, _ := strings.Cut(rest, " ")
	edition, err := strconv.Atoi(number)
	return err == nil && bytes.HasPrefix(words[edition%1000:], []byte(text))
}
