package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

// exchange is a request as it is sent, and the body that it must get.
type exchange struct {
	request, want []byte
}

func (s *server) exchange(path, agent string, headerLines ...string) exchange {
	out := bytes.NewBufferString("GET " + s.prefix + path + " HTTP/1.1\r\nHost: " + stack.Domain + "\r\nUser-Agent: " + agent + "\r\n")
	_ = s.header.Write(out)
	for _, line := range headerLines {
		out.WriteString(line + "\r\n")
	}
	return exchange{append(out.Bytes(), "\r\n"...), stack.PageAt(path)}
}

// connect opens a connection, and returns it after one good answer.
func (s *server) connect(first exchange) (*net.TCPConn, error) {
	conn, err := net.DialTimeout("tcp", s.addr, 10*time.Second)
	if err != nil {
		return nil, err
	}
	_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
	_, _ = conn.Write(first.request)
	res, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err == nil {
		defer res.Body.Close()
		if body, _ := io.ReadAll(res.Body); !bytes.Equal(body, first.want) {
			err = fmt.Errorf("a wrong answer: %s %.100q", res.Status, body)
		}
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return conn.(*net.TCPConn), conn.SetDeadline(time.Time{})
}

// line is a connection that the pacing loop reads and writes without the runtime's poller.
type line struct {
	fd        int
	due       time.Duration // of the request in flight
	got, want []byte
}

// paced goes round the exchanges, whose bodies must be of one size, and returns each request's latency in ms,
// counted from when it was due. Before those, each connection has one request. It spins on one thread,
// because timers and wake-ups cost more than a hit does.
func paced(s *server, exchanges []exchange, rate float64, length time.Duration) ([]float64, error) {
	var free, busy []*line
	for range connections {
		conn, err := s.connect(exchanges[0])
		if err != nil {
			return nil, err
		}
		file, err := conn.File() // a copy, which the poller drops in Fd
		conn.Close()
		if err != nil {
			return nil, err
		}
		fd, err := syscall.Dup(int(file.Fd()))
		file.Close()
		if err != nil {
			return nil, err
		}
		defer syscall.Close(fd)
		if err := syscall.SetNonblock(fd, true); err != nil {
			return nil, err
		}
		free = append(free, &line{fd: fd, got: make([]byte, 0, len(exchanges[0].want)+4096)})
	}
	total := int(rate * length.Seconds())
	latencies := make([]float64, 0, total)
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer debug.SetGCPercent(debug.SetGCPercent(-1))

	for began, sent := time.Now(), 0; len(latencies) < total; {
		now := time.Since(began)
		if now > 10*length+10*time.Second {
			return nil, fmt.Errorf("only %d of %d requests were answered", len(latencies), total)
		}
		if due := time.Duration(float64(sent) / rate * float64(time.Second)); sent < total && due <= now && len(free) > 0 {
			l, next := free[0], exchanges[sent%len(exchanges)]
			if _, err := syscall.Write(l.fd, next.request); err != nil {
				return nil, err
			}
			l.due, l.got, l.want = due, l.got[:0], next.want
			free, busy, sent = free[1:], append(busy, l), sent+1
		}
		if len(busy) == 0 {
			continue
		}
		l := busy[0]
		done, err := l.read()
		if err != nil {
			return nil, err
		}
		busy = busy[1:]
		if done {
			latencies, free = append(latencies, milliseconds(time.Since(began)-l.due)), append(free, l)
		} else {
			busy = append(busy, l)
		}
	}
	return latencies, nil
}

// read takes what has arrived, and reports whether the answer is whole.
func (l *line) read() (done bool, err error) {
	n, err := syscall.Read(l.fd, l.got[len(l.got):cap(l.got)])
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EINTR) {
		return false, nil
	}
	if n <= 0 {
		return false, errors.Join(io.ErrUnexpectedEOF, err)
	}
	l.got = l.got[:len(l.got)+n]
	_, body, _ := bytes.Cut(l.got, []byte("\r\n\r\n"))
	if !bytes.HasPrefix(l.want, body) {
		return false, fmt.Errorf("a wrong answer: %.200q", l.got)
	}
	return len(body) == len(l.want), nil
}
