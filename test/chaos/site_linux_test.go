package chaos

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
)

// site gives a new edition of a page at each request, so that every fill writes.
type site struct {
	edition atomic.Uint64
	// A request for heldPath takes two values from held: one as it arrives, and one to go on.
	held chan struct{}
}

const (
	heldPath = "/held"
	// smallSize is that of the pages under /small/, which are too small for a memory file.
	smallSize = 15_000
)

// sizes lie on both sides of sendfile_min_size.
var sizes = [...]int{300, 4_000, 9_000, 20_000, 50_000, 200_000}

// words is the text from which pages are cut.
var words = func() (text []byte) {
	random := rand.New(rand.NewPCG(1, 0))
	for len(text) < 2*sizes[len(sizes)-1] {
		text = fmt.Appendf(text, " word%x and some more", random.IntN(4096))
	}
	return text
}()

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for i := 0; i < 2 && r.URL.Path == heldPath; i++ {
		select {
		case <-s.held:
		case <-r.Context().Done():
		}
	}
	size := sizes[xxhash.Sum64String(r.URL.Path)%uint64(len(sizes))]
	if strings.HasPrefix(r.URL.Path, "/small/") {
		size = smallSize
	}
	edition := s.edition.Add(1)
	text := fmt.Appendf(nil, "%s edition %d %s", r.URL.Path, edition, words[edition%1000:][:size])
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
