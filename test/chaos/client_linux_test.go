package chaos

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"time"
)

type answer struct {
	overHTTP2   bool // false if none came
	status      int
	via         string // X-Render-Source and X-Render-Cache
	cacheStatus string
	body        string
	cutShort    bool // and the visitor could tell
	cancelled   bool // by the visitor, so body is only its start
	err         error
}

// A client hides nothing: it repeats no request, and connects again only after a failure or when told to.
type client interface {
	get(path, agent string, zipped bool) answer
	close()
}

// connection is a client of HTTP/1.1, for one visitor.
type connection struct {
	addr   string
	conn   net.Conn
	reader *bufio.Reader
}

func (c *connection) close() {
	if c.conn != nil {
		c.conn.Close()
		c.conn = nil
	}
}

func coding(zipped bool) string {
	if zipped {
		return "gzip"
	}
	return "identity"
}

func request(path, agent string, zipped bool) string {
	return fmt.Sprintf("GET %s HTTP/1.1\r\nHost: 127.0.0.1\r\nUser-Agent: %s\r\nAccept-Encoding: %s\r\n\r\n", path, agent, coding(zipped))
}

func (c *connection) get(path, agent string, zipped bool) (a answer) {
	defer func() {
		if a.err != nil {
			c.close()
		}
	}()
	if c.conn == nil {
		if c.conn, a.err = net.Dial("tcp", c.addr); a.err != nil {
			return a
		}
		c.reader = bufio.NewReader(c.conn)
	}
	_ = c.conn.SetDeadline(time.Now().Add(time.Minute)) // a closed connection shows in the write
	if _, a.err = io.WriteString(c.conn, request(path, agent, zipped)); a.err != nil {
		return a
	}
	res, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return answer{err: err}
	}
	if res.Close {
		defer c.close()
	}
	return readAnswer(res, math.MaxInt64)
}

// readAnswer reads so many bytes of the body at most.
func readAnswer(res *http.Response, most int64) answer {
	defer res.Body.Close()
	body, err := io.ReadAll(io.LimitReader(res.Body, most))
	a := answer{status: res.StatusCode, cacheStatus: res.Header.Get("Cache-Status"), cutShort: err != nil, err: err}
	a.overHTTP2 = res.ProtoMajor == 2
	a.via = res.Header.Get("X-Render-Source") + " " + res.Header.Get("X-Render-Cache")
	if err == nil && res.Header.Get("Content-Encoding") == "gzip" {
		var plain io.Reader
		if plain, a.err = gzip.NewReader(bytes.NewReader(body)); a.err == nil {
			body, a.err = io.ReadAll(plain)
		}
	}
	a.body = string(body)
	return a
}
