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

// latencySuite sends hits at half of nginx's peak rate, whatever the answers do.
func latencySuite(r *run) error {
	servers, err := r.startServers(r.site.Addr, "nginx")
	if err != nil {
		return err
	}
	l := hotPage("4KiB", "4KiB")
	for _, s := range servers {
		if _, err := s.verify(r.ctx, l.paths[0], false); err != nil {
			return err
		}
	}
	var peaks []float64
	for range r.rounds {
		peak, _, err := r.round(l, servers[0])
		if err != nil {
			return err
		}
		peaks = append(peaks, peak)
	}
	rate := quantile(peaks, 0.5) / 2
	r.add(l.work, "offered", perSecond, rate)
	// One stall of the machine decides a round's p99, so this takes more rounds than a mean does.
	return interleaveUntilClear(r, l.work, 3*r.rounds, servers, func(s *server) error {
		latencies, err := paced(s, l.paths[0], rate, r.duration)
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		r.add(l.work, s.name, "p50 ms", quantile(latencies, 0.5))
		r.add(l.work, s.name, "p99 ms", quantile(latencies, 0.99))
		return nil
	})
}

func (s *server) rawRequest(path string) []byte {
	out := bytes.NewBufferString("GET " + s.prefix + path + " HTTP/1.1\r\nHost: " + stack.Domain + "\r\nUser-Agent: " + stack.Googlebot + "\r\n")
	_ = s.header.Write(out)
	return append(out.Bytes(), "\r\n"...)
}

// connect opens a connection, and returns it after one good answer.
func (s *server) connect(path string) (*net.TCPConn, error) {
	conn, err := net.DialTimeout("tcp", s.addr, 10*time.Second)
	if err != nil {
		return nil, err
	}
	_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
	_, _ = conn.Write(s.rawRequest(path))
	res, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err == nil {
		defer res.Body.Close()
		if body, _ := io.ReadAll(res.Body); !bytes.Equal(body, stack.PageAt(path)) {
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
	fd  int
	due time.Duration // of the request in flight
	got []byte
}

// paced returns each request's latency in ms, counted from when it was due. It
// spins on one thread, because timers and wake-ups cost more than a hit does.
func paced(s *server, path string, rate float64, length time.Duration) ([]float64, error) {
	request, want := s.rawRequest(path), stack.PageAt(path)
	var free, busy []*line
	for range connections {
		conn, err := s.connect(path)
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
		free = append(free, &line{fd: fd, got: make([]byte, 0, len(want)+4096)})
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
			l := free[0]
			if _, err := syscall.Write(l.fd, request); err != nil {
				return nil, err
			}
			l.due, l.got = due, l.got[:0]
			free, busy, sent = free[1:], append(busy, l), sent+1
		}
		if len(busy) == 0 {
			continue
		}
		l := busy[0]
		done, err := l.read(want)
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
func (l *line) read(want []byte) (done bool, err error) {
	n, err := syscall.Read(l.fd, l.got[len(l.got):cap(l.got)])
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EINTR) {
		return false, nil
	}
	if n <= 0 {
		return false, errors.Join(io.ErrUnexpectedEOF, err)
	}
	l.got = l.got[:len(l.got)+n]
	_, body, _ := bytes.Cut(l.got, []byte("\r\n\r\n"))
	if !bytes.HasPrefix(want, body) {
		return false, fmt.Errorf("a wrong answer: %.200q", l.got)
	}
	return len(body) == len(want), nil
}
