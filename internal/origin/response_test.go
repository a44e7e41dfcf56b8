package origin

import (
	"testing"

	"github.com/pagekiln/pagekiln/internal/wire"
)

func TestFraming(t *testing.T) {
	const refused = -9
	for head, want := range map[string]struct {
		length   int64
		reusable bool
	}{
		"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n":                               {5, true},
		"HTTP/1.1 200\nContent-Length: 5, 5\ncontent-length: 5\n":                {5, true},
		"HTTP/1.1 200 OK\r\nContent-Length: 5\r\nConnection: a, Close\r\n":       {5, false},
		"HTTP/1.0 200 OK\r\nContent-Length: 5\r\n":                               {5, false},
		"HTTP/1.1 200 OK\r\nTransfer-Encoding: Chunked\r\n":                      {wire.Chunked, true},
		"HTTP/1.1 200 OK\r\nContent-Length: 5\r\nTransfer-Encoding: chunked\r\n": {wire.Chunked, false},
		"HTTP/1.1 200 OK\r\nContent-Length: 5\r\nContent-Length: 6\r\n":          {refused, false},
		"HTTP/1.1 200 OK\r\nTransfer-Encoding: GZIP, chunked\r\n":                {refused, false},
		"HTTP/1.1 200 OK\r\nContent-Length: -5\r\n":                              {refused, false},
		"HTTP/1.1 20 OK\r\n": {refused, false},
		"SSH-2.0-server\r\n": {refused, false},
	} {
		var r Response
		if _, err := r.parseHead(nil, head); err != nil {
			r.Length, r.reusable = refused, false
		}
		if r.Length != want.length || r.reusable != want.reusable {
			t.Errorf("%q: length %d, reusable %t; want %+v", head, r.Length, r.reusable, want)
		}
	}
}

func FuzzResponseHead(f *testing.F) {
	f.Add("HTTP/1.1 200 OK\r\nConnection: x\r\nX: 1\r\nTransfer-Encoding: a, chunked\r\nContent-Length: 1\r\n")
	f.Fuzz(func(t *testing.T, head string) {
		var r Response
		if _, err := r.parseHead(nil, head); err != nil {
			return
		}
		if r.Status < 100 || r.Status > 999 || r.Length < wire.UntilClose || r.Header.Has("Content-Length") || r.Header.Has("Transfer-Encoding") {
			t.Fatalf("%+v", r)
		}
	})
}
