package fastpath

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"runtime"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/pagekiln/pagekiln/internal/certs"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/socket"
)

// listeners are a Server's sockets, and what the secure ones need for a handshake.
type listeners struct {
	plain, secure []net.Listener
	tls           *tls.Config
	certificates  *certs.Set
}

func (s *Server) bind(o Options) (err error) {
	if s.plain, err = listen(s.settings.Listen, &s.settings); err != nil {
		return fmt.Errorf("server.listen: %w", err)
	}
	t := s.settings.TLS
	if !t.Enabled {
		return nil
	}
	s.certificates = o.Certificates
	s.tls = &tls.Config{GetCertificate: s.certificates.Choose, NextProtos: s.protocols()}
	if t.ACME.Enabled {
		s.tls.NextProtos = append(s.tls.NextProtos, certs.ChallengeProtocol)
	}
	if s.secure, err = listen(t.Listen, &s.settings); err != nil {
		return fmt.Errorf("server.tls.listen: %w", err)
	}
	return nil
}

// ReloadCertificate reads the TLS listener's files again, and looks at once at the
// certificates that are ordered. Where a file cannot be read, the old certificate stays in use.
func (s *Server) ReloadCertificate() error {
	if s.certificates == nil {
		return nil
	}
	return s.certificates.Reload()
}

// lowPortRemedy follows the error for a port that this user may not bind.
const lowPortRemedy = "a port below 1024 needs a capability: run `sudo setcap cap_net_bind_service=+ep` on the pagekiln binary, " +
	"or set AmbientCapabilities=CAP_NET_BIND_SERVICE in its systemd unit"

// listen binds addr: once, or with SO_REUSEPORT once for each core, so that the
// kernel spreads new connections over as many queues.
func listen(addr string, settings *config.Server) ([]net.Listener, error) {
	lc := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		if closed := raw.Control(func(fd uintptr) { err = setOptions(int(fd), settings) }); closed != nil {
			return closed
		}
		return err
	}}
	lc.SetMultipathTCP(false) // its fallback to plain TCP costs on every send
	count := 1
	if settings.Reuseport {
		count = runtime.GOMAXPROCS(0)
	}
	var all []net.Listener
	for range count {
		l, err := lc.Listen(context.Background(), "tcp", addr)
		if errors.Is(err, syscall.EACCES) {
			return all, fmt.Errorf("%w; %s", err, lowPortRemedy)
		} else if err != nil {
			return all, err
		}
		all, addr = append(all, l), l.Addr().String()
	}
	return all, nil
}

// setOptions prepares a listener, whose connections inherit from it. Congestion
// control must be set here: a connection that began with BBR stays paced.
func setOptions(fd int, settings *config.Server) error {
	if name := settings.Congestion; name != "" {
		if err := socket.SetCongestion(fd, name); err != nil {
			return fmt.Errorf("server.congestion_control %q: %w", name, err)
		}
	}
	if settings.Reuseport {
		return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
	}
	return nil
}

func (s *Server) closeListeners() {
	for _, l := range slices.Concat(s.plain, s.secure) {
		l.Close()
	}
}
