package shardnet

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
)

const (
	peerPath    = "/internal/peer"
	keyField    = "X-Internal-Auth"
	contentType = "application/vnd.pagekiln.frame"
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
		if secure.RootCAs = x509.NewCertPool(); !secure.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("internal.tls.ca_file: %s holds no certificate in PEM", c.CAFile)
		}
	}
	return secure, nil
}

func newTransport(poolSize int, secure *tls.Config) *http.Transport {
	return &http.Transport{
		DialContext:     (&net.Dialer{Timeout: attemptTimeout}).DialContext,
		TLSClientConfig: secure, TLSHandshakeTimeout: attemptTimeout,
		MaxIdleConnsPerHost: poolSize, IdleConnTimeout: idleTimeout / 2,
		DisableCompression: true, WriteBufferSize: 32 << 10,
	}
}

// exchange sends one frame and returns the answer. A refusal is a *failure.
func (c *Cluster) exchange(ctx context.Context, addr string, f frame) (frame, error) {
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
	req.Header = http.Header{keyField: {c.settings.AuthKey}, "Content-Type": {contentType}, "User-Agent": nil}
	if f.kind == kindPing || f.kind == kindPull {
		// Not sent, but lets the transport replace a pooled connection that has gone stale.
		req.Header["Idempotency-Key"] = nil
	}
	res, err := c.transport.RoundTrip(req)
	if err != nil {
		return frame{}, err
	}
	defer res.Body.Close()
	answer, err := readFrame(res.Body, res.ContentLength, c.maxBody())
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

// call is exchange with a peer that is believed to be up. It ends as soon as
// the peer is found to be down, and finds it so if it does not answer.
func (c *Cluster) call(ctx context.Context, p *peer, f frame, timeout time.Duration) (frame, error) {
	life := p.life()
	if life == nil {
		return frame{}, fmt.Errorf("%s: %w", p.ID, errPeerDown)
	}
	bounded, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	defer context.AfterFunc(life, cancel)()

	answer, err := c.exchange(bounded, p.Addr, f)
	if err == nil {
		return answer, nil
	}
	var refusal *failure
	if !errors.As(err, &refusal) && !errors.Is(err, errTooLong) && ctx.Err() == nil {
		c.reached(p, err)
	}
	return frame{}, fmt.Errorf("%s: %w", p.ID, err)
}

func statusOf(err error) int {
	var refusal *failure
	if errors.As(err, &refusal) {
		return refusal.status
	}
	return 0
}

// maxPage is the largest plain body that may be stored.
func (c *Cluster) maxPage() int64 {
	limits := c.o.Config().Limits
	return max(limits.StoredBody, limits.RenderedPage)
}

// maxBody leaves room for a snapshot's Markdown.
func (c *Cluster) maxBody() int64 { return 2 * c.maxPage() }
