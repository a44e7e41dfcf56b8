package http1

import (
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/gateway"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

func TestHowARequestIsFramed(t *testing.T) {
	type framing struct {
		status              int
		length              int64
		upgrade             string
		wantsClose, expects bool
	}
	const post, get = "POST / HTTP/1.1\nHost: a\n", "GET / HTTP/1.1\nHost: a\n"
	cfg, err := config.ForOrigin("http://127.0.0.1:1", "127.0.0.1:0", "ttl")
	testkit.Must(t, err)
	for head, want := range map[string]framing{
		get:                             {},
		get + "Connection: TE, close\n": {wantsClose: true},
		"GET / HTTP/1.0\n":              {wantsClose: true},
		"GET / HTTP/1.0\nConnection: Keep-Alive\n":                                  {},
		post + "Content-Length: 7\n":                                                {length: 7},
		post + "Transfer-Encoding: Chunked\n":                                       {length: gateway.UnknownLength},
		post + "Content-Length: 7\nExpect: 100-Continue\n":                          {length: 7, expects: true},
		get + "Connection: Upgrade\nUpgrade: WebSocket\n":                           {upgrade: "WebSocket"},
		get + "Connection: Upgrade\nUpgrade: h2c\n":                                 {},
		get + "Upgrade: websocket\n":                                                {},
		post + "Connection: Upgrade\nUpgrade: websocket\nContent-Length: 1\n":       {length: 1},
		post + "Content-Length: 7\nContent-Length: 7\n":                             {status: 400},
		post + "Content-Length: 7\nTransfer-Encoding: chunked\n":                    {status: 400},
		post + "Content-Length: +7\n":                                               {status: 400},
		get + "Host: b\n":                                                           {status: 400},
		get + "X-A: 1\n folded\n":                                                   {status: 400},
		"GET /" + strings.Repeat("a", int(cfg.Limits.URL)) + " HTTP/1.1\nHost: a\n": {status: 414},
		get + "X-A: " + strings.Repeat("a", int(cfg.Limits.RequestHeaders)) + "\n":  {status: 431},
	} {
		var r reader
		r.init(&cfg.Server)
		r.small.Reset(strings.NewReader(strings.ReplaceAll(head+"\n", "\n", "\r\n")))
		r.in = r.small
		req := &gateway.Request{Config: cfg}
		var got framing
		if got.status, _ = r.readHead(req); got.status == 0 {
			got = framing{0, req.Length, req.Upgrade, r.wantsClose, r.expects}
		}
		if got != want {
			t.Errorf("%.100q: got %+v, want %+v", head, got, want)
		}
	}
}
