package shardnet

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
)

const (
	peerPath     = "/internal/peer"
	keyField     = "X-Internal-Auth"
	crawlerField = "X-Crawler"
	contentType  = "application/vnd.pagekiln.frame"
	// attemptTimeout bounds one pull, push or ping.
	attemptTimeout = 3 * time.Second
)

var errPeerDown = errors.New("the node is down")

// loadTLS returns nil if TLS is off. The result serves for both ends.
func loadTLS(c config.PeerTLS) (*tls.Config, error) {
	if !c.Enabled {
		return nil, nil
	}
	pair, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("internal.tls.cert_file and key_file: %w", err)
	}
	secure := &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS13}
	if c.CAFile != "" {
		pem, err := os.ReadFile(c.CAFile)
		if err != nil {
			return nil, fmt.Errorf("internal.tls.ca_file: %w", err)
		}
		secure.RootCAs = x509.NewCertPool()
		if !secure.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("internal.tls.ca_file: %s holds no certificate in PEM", c.CAFile)
		}
	}
	return secure, nil
}

// client sends frames to other nodes, and marks a node as down when it does not answer.
type client struct {
	config    func() *config.Config
	key       string
	transport *http.Transport
	log       *slog.Logger
}

func newClient(current func() *config.Config, secure *tls.Config, log *slog.Logger) *client {
	settings := current().Internal
	return &client{config: current, key: settings.AuthKey, log: log, transport: &http.Transport{
		DialContext:     (&net.Dialer{Timeout: attemptTimeout}).DialContext,
		TLSClientConfig: secure, TLSHandshakeTimeout: attemptTimeout,
		MaxIdleConnsPerHost: settings.PoolSize, IdleConnTimeout: idleTimeout / 2,
		DisableCompression: true, WriteBufferSize: 32 << 10,
	}}
}

// exchange sends one frame and returns the answer. A refusal is a *failure.
func (c *client) exchange(ctx context.Context, addr string, f frame) (frame, error) {
	scheme := "http://"
	if c.transport.TLSClientConfig != nil {
		scheme = "https://"
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, scheme+addr+peerPath, f.reader())
	if err != nil {
		return frame{}, err
	}
	req.ContentLength = f.length()
	req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(f.reader()), nil }
	req.Header = http.Header{keyField: {c.key}, "Content-Type": {contentType}, "User-Agent": nil}
	if f.crawler != "" {
		req.Header.Set(crawlerField, f.crawler)
	}
	if f.kind == kindPing || f.kind == kindPull || f.kind == kindQuestion {
		// Not sent, but lets the transport replace a pooled connection that has gone stale.
		req.Header["Idempotency-Key"] = nil
	}
	res, err := c.transport.RoundTrip(req)
	if err != nil {
		return frame{}, err
	}
	defer res.Body.Close()
	limit := maxBody(c.config())
	if f.kind == kindQuestion {
		limit = maxReply
	}
	answer, err := readFrame(res.Body, res.ContentLength, limit)
	if err != nil {
		return frame{}, fmt.Errorf("the answer (%s): %w", res.Status, err)
	}
	if answer.kind != kindFailure {
		return answer, nil
	}
	refusal, err := parseFailure(answer)
	if err != nil {
		return frame{}, err
	}
	return frame{}, refusal
}

// call is exchange with a peer that is believed to be up. If the peer does not
// answer, it is marked as down. That ends the other calls to it at once, so they
// do not each wait for their own timeout.
func (c *client) call(ctx context.Context, p *peer, f frame, timeout time.Duration) (frame, error) {
	whileUp := p.upContext()
	if whileUp == nil {
		return frame{}, fmt.Errorf("%s: %w", p.ID, errPeerDown)
	}
	bounded, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	defer context.AfterFunc(whileUp, cancel)()

	answer, err := c.exchange(bounded, p.Addr, f)
	if err == nil {
		return answer, nil
	}
	var refusal *failure
	if !errors.As(err, &refusal) && !errors.Is(err, errTooLong) && ctx.Err() == nil {
		c.recordResult(p, err)
	}
	return frame{}, fmt.Errorf("%s: %w", p.ID, err)
}

// statusOf returns the status of a peer's refusal, or 0 for any other error.
func statusOf(err error) int {
	var refusal *failure
	if errors.As(err, &refusal) {
		return refusal.status
	}
	return 0
}

// recordResult marks a peer as up or down, by how a call to it went.
func (c *client) recordResult(p *peer, err error) {
	if changed := p.setUp(err == nil); changed && err != nil {
		c.log.Warn("a node does not answer; it is left alone until it does", "node", p.ID, "addr", p.Addr, "error", err)
	} else if changed {
		c.log.Info("a node answers again", "node", p.ID)
	}
}

// ping learns whether a peer is up, and how loaded it is. It is the only call
// that goes to a peer that is down, and no visitor's request waits for it.
func (c *client) ping(ctx context.Context, p *peer, membersChanged bool) {
	bounded, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	answer, err := c.exchange(bounded, p.Addr, ping{membersChanged}.frame())
	var got pong
	if err == nil {
		got, err = parsePong(answer)
	}
	if err == nil && got.id != p.ID {
		err = fmt.Errorf("%q answers at its address: check internal.listen and internal.advertise", got.id)
	}
	if err == nil {
		p.otherRenders.Store(max(got.load-p.ourRenders.Load(), 0))
	}
	if ctx.Err() == nil {
		c.recordResult(p, err)
	}
}
