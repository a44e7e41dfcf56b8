package fastpath

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"
)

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
		c.checked = time.Now()
		if c.filesStamp() != c.stamp {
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
