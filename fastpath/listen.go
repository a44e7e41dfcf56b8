package fastpath

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"runtime"
	"slices"
	"syscall"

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
