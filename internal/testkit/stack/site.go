package stack

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/gzhttp"
)

const maxPage = 4 << 20

// Site is an origin. For any NAME it serves:
//
//	/page/SIZE/NAME, /plain/SIZE/NAME, /live/SIZE/NAME   Page, compressed on request
//	/app/NAME                                            a page whose script fetches its content
type Site struct {
	*http.ServeMux
	Addr  string
	Pages atomic.Int64 // requests for the paths above
	Down  atomic.Bool  // answer everything with 503

	server http.Server
}

// StartSite serves on a free loopback port until Close.
func StartSite() (*Site, error) {
	l, err := net.Listen("tcp", FreeAddr())
	if err != nil {
		return nil, err
	}
	s := &Site{ServeMux: http.NewServeMux(), Addr: l.Addr().String()}
	for _, prefix := range []string{"/page", "/plain", "/live"} {
		s.Handle(prefix+"/{size}/{name}", gzhttp.GzipHandler(http.HandlerFunc(s.page)))
	}
	s.HandleFunc("/app/{name}", s.app)
	s.HandleFunc("/api/app/{name}", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		fmt.Fprint(w, Mark("/app/"+r.PathValue("name")))
	})
	s.server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.Down.Load() {
			http.Error(w, "down", http.StatusServiceUnavailable)
			return
		}
		s.ServeHTTP(w, r)
	})
	go func() { _ = s.server.Serve(l) }()
	return s, nil
}

// Close stops the site.
func (s *Site) Close() { s.server.Close() }

// Mark is what the finished page at a path holds near its start, and no other does.
func Mark(path string) string { return fmt.Sprintf("page-%016x", xxhash.Sum64String(path)) }

func (s *Site) page(w http.ResponseWriter, r *http.Request) {
	s.Pages.Add(1)
	size, err := strconv.Atoi(r.PathValue("size"))
	if err != nil || size < 0 || size > maxPage {
		http.Error(w, fmt.Sprintf("the size must be 0 to %d", maxPage), http.StatusNotFound)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Length", strconv.Itoa(max(size, len(Page(r.URL.Path, 0)))))
	_, _ = w.Write(Page(r.URL.Path, size))
}

func (s *Site) app(w http.ResponseWriter, _ *http.Request) {
	s.Pages.Add(1)
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	fmt.Fprint(w, `<!doctype html><title>App</title><h1></h1><script>
fetch('/api' + location.pathname).then(r => r.text()).then(text => document.querySelector('h1').append(text))
</script>`)
}

// prose is text that compresses about as well as a real page does.
var prose = sync.OnceValue(func() []byte {
	random := rand.New(rand.NewPCG(1, 1))
	words := make([]string, 2000)
	for i := range words {
		for range 2 + random.IntN(7) {
			words[i] += string(rune('a' + random.IntN(26)))
		}
	}
	pick := rand.NewZipf(random, 1.2, 2, uint64(len(words)-1))
	var text bytes.Buffer
	for text.Len() < 2*maxPage {
		text.WriteString(words[pick.Uint64()] + " ")
	}
	return text.Bytes()
})

// Page returns the page at a path, of exactly size bytes where that leaves room
// for its markup. It is written as Chrome writes HTML, so its snapshot is the same bytes.
func Page(path string, size int) []byte {
	head := `<!DOCTYPE html><html><head><meta charset="utf-8"></head><body><h1>` + Mark(path) + `</h1><p hidden="">`
	const tail = `</p></body></html>`
	start := int(xxhash.Sum64String(path) % maxPage)
	return bytes.Join([][]byte{[]byte(head), prose()[start : start+max(0, size-len(head)-len(tail))], []byte(tail)}, nil)
}

// PageAt returns what the site serves at a path of the form /PREFIX/SIZE/NAME.
func PageAt(path string) []byte {
	size := 0
	if parts := strings.Split(path, "/"); len(parts) > 2 {
		size, _ = strconv.Atoi(parts[2])
	}
	return Page(path, min(size, maxPage))
}
