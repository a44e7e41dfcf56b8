package origin

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/puzpuzpuz/xsync/v4"
)

// idleLimit is how long an unused connection is kept.
const idleLimit = 20 * time.Second

// pool holds the idle connections to one endpoint, the longest idle first.
type pool struct {
	client *Client
	to     Endpoint

	mu   sync.Mutex
	idle []*conn
	tls  *tls.Config
}

// descriptorWait is how long a request waits while the process has no descriptor to spare.
const descriptorWait = 10 * time.Second

// get returns an idle connection, if one is preferred and there, or else a new
// one. With no descriptor for that, it waits for either to come free.
func (p *pool) get(timeout time.Duration, preferIdle bool) (cn *conn, reused bool, err error) {
	for waited := time.Duration(0); ; preferIdle = true {
		if preferIdle {
			if cn = p.take(); cn != nil {
				return cn, true, nil
			}
		}
		cn, err = p.dial(timeout)
		noDescriptor := errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
		if !noDescriptor || waited >= min(timeout, descriptorWait) {
			return cn, false, err
		}
		const pause = 5 * time.Millisecond
		time.Sleep(pause)
		waited += pause
	}
}

// take returns an idle connection on which nothing has arrived since its last
// answer, or nil. Stray bytes would pass for the next visitor's answer.
func (p *pool) take() *conn {
	for {
		p.mu.Lock()
		n := len(p.idle)
		if n == 0 {
			p.mu.Unlock()
			return nil
		}
		cn := p.idle[n-1]
		p.idle = slices.Delete(p.idle, n-1, n)
		p.mu.Unlock()
		if cn.quiet() {
			return cn
		}
		cn.close()
	}
}

func (p *pool) put(cn *conn) {
	p.mu.Lock()
	hasRoom := len(p.idle) < p.client.poolSize
	if hasRoom {
		p.idle = append(p.idle, cn)
	}
	p.mu.Unlock()
	if !hasRoom {
		cn.close()
	}
}

func (p *pool) closeIdleSince(t time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = slices.DeleteFunc(p.idle, func(cn *conn) bool {
		old := cn.lastRead.Before(t)
		if old {
			cn.close()
		}
		return old
	})
}

func (p *pool) dial(timeout time.Duration) (*conn, error) {
	ctx, cancel := context.WithTimeout(p.client.ctx, timeout)
	defer cancel()
	u := url.URL{Host: p.to.Authority}
	port := u.Port()
	switch {
	case port != "":
	case p.to.TLS:
		port = "443"
	default:
		port = "80"
	}
	var dialer net.Dialer
	nc, err := dialer.DialContext(ctx, "tcp", net.JoinHostPort(u.Hostname(), port))
	if err != nil {
		return nil, err
	}
	cn, err := newConn(p, nc.(*net.TCPConn))
	if err == nil {
		err = p.client.ctx.Err() // Close may have run before this one was on its list
	}
	if err == nil && p.to.TLS {
		err = p.startTLS(ctx, cn, u.Hostname())
	}
	if err != nil {
		cn.close()
		return nil, err
	}
	return cn, nil
}

func (p *pool) startTLS(ctx context.Context, cn *conn, name string) error {
	config, err := p.tlsConfig(name)
	if err != nil {
		return err
	}
	cn.tls = tls.Client(cn.socket, config)
	cn.stream = cn.tls
	return cn.tls.HandshakeContext(ctx)
}

func (p *pool) tlsConfig(name string) (*tls.Config, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.tls != nil {
		return p.tls, nil
	}
	config := &tls.Config{ServerName: name, ClientSessionCache: tls.NewLRUClientSessionCache(1)}
	if p.to.CAFile != "" {
		pem, err := os.ReadFile(p.to.CAFile)
		if err != nil {
			return nil, fmt.Errorf("origin_ca_file: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("origin_ca_file: %s holds no PEM certificate", p.to.CAFile)
		}
	}
	p.tls = config
	return config, nil
}

// removeIf deletes cn from the open connections, but not a later one that has
// been given the same addresses.
func removeIf(cn *conn) func(*conn, bool) (*conn, xsync.ComputeOp) {
	return func(held *conn, _ bool) (*conn, xsync.ComputeOp) {
		if held == cn {
			return nil, xsync.DeleteOp
		}
		return held, xsync.CancelOp
	}
}
