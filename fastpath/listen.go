package fastpath

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"os"
	"runtime"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

func (s *Server) bind() (err error) {
	if s.plain, err = listen(s.settings.Listen, s.settings.Reuseport); err != nil {
		return fmt.Errorf("server.listen: %w", err)
	}
	t := s.settings.TLS
	if !t.Enabled {
		return nil
	}
	s.certificate = &certificate{certFile: t.CertFile, keyFile: t.KeyFile, log: s.log}
	if err := s.ReloadCertificate(); err != nil {
		return err
	}
	s.tls = &tls.Config{GetCertificate: s.certificate.get, NextProtos: []string{"http/1.1"}}
	if s.secure, err = listen(t.Listen, s.settings.Reuseport); err != nil {
		return fmt.Errorf("server.tls.listen: %w", err)
	}
	return nil
}

// listen binds addr: once, or with SO_REUSEPORT once for each core, so that the
// kernel spreads new connections over as many queues.
func listen(addr string, reuseport bool) ([]net.Listener, error) {
	var lc net.ListenConfig
	lc.SetMultipathTCP(false) // its fallback to plain TCP costs on every send
	count := 1
	if reuseport {
		count, lc.Control = runtime.GOMAXPROCS(0), setReuseport
	}
	var all []net.Listener
	for range count {
		l, err := lc.Listen(context.Background(), "tcp", addr)
		if err != nil {
			return all, err
		}
		all, addr = append(all, l), l.Addr().String()
	}
	return all, nil
}

func setReuseport(_, _ string, raw syscall.RawConn) error {
	var setErr error
	if err := raw.Control(func(fd uintptr) {
		setErr = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
	}); err != nil {
		return err
	}
	return setErr
}

func (s *Server) closeListeners() {
	for _, l := range slices.Concat(s.plain, s.secure) {
		l.Close()
	}
}

// ReloadCertificate reads the TLS listener's files again. If that fails, the old
// certificate stays in use.
func (s *Server) ReloadCertificate() error {
	if s.certificate == nil {
		return nil
	}
	s.certificate.mu.Lock()
	defer s.certificate.mu.Unlock()
	return s.certificate.load()
}

// certificate follows a pair of files, which it looks at once a second at most.
type certificate struct {
	certFile, keyFile string
	log               *slog.Logger

	mu      sync.Mutex
	pair    *tls.Certificate
	stamp   string
	checked time.Time
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.checked) >= time.Second {
		if c.checked = time.Now(); c.filesStamp() != c.stamp {
			if err := c.load(); err != nil {
				c.log.Warn("the old certificate stays in use", "error", err)
			}
		}
	}
	return c.pair, nil
}

func (c *certificate) load() error {
	c.stamp = c.filesStamp()
	pair, err := tls.LoadX509KeyPair(c.certFile, c.keyFile)
	if err != nil {
		return fmt.Errorf("server.tls: %s and %s: %w", c.certFile, c.keyFile, err)
	}
	c.pair = &pair
	return nil
}

func (c *certificate) filesStamp() (stamp string) {
	for _, name := range []string{c.certFile, c.keyFile} {
		if info, err := os.Stat(name); err == nil {
			stamp += fmt.Sprintln(info.ModTime().UnixNano(), info.Size())
		}
	}
	return stamp
}
