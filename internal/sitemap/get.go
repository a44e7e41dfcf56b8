package sitemap

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"
)

const (
	maxRedirects = 5
	// fetchTimeout ends the reading of one file from a server that trickles.
	fetchTimeout = 5 * time.Minute
)

// Getter sends one GET, and follows no redirect. location is the answer's Location header.
type Getter func(ctx context.Context, address string) (status int, location string, body io.ReadCloser, err error)

// StatusError is an answer that is neither a file nor a redirect.
type StatusError int

func (e StatusError) Error() string { return fmt.Sprintf("the site answered %d", int(e)) }

// ErrRedirects is for redirects that do not lead to a file.
var ErrRedirects = fmt.Errorf("the site redirects more than %d times", maxRedirects)

// Open follows redirects to a file.
func (get Getter) Open(ctx context.Context, address string) (io.ReadCloser, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	body, err := get.follow(ctx, address)
	if err != nil {
		cancel()
		return nil, err
	}
	return timedBody{ctx, cancel, body}, nil
}

func (get Getter) follow(ctx context.Context, address string) (io.ReadCloser, error) {
	for range maxRedirects + 1 {
		status, location, body, err := get(ctx, address)
		if err != nil || status == http.StatusOK {
			return body, err
		}
		_ = body.Close() // nothing was read
		base, err := url.Parse(address)
		if err != nil || status/100 != 3 || location == "" {
			return nil, StatusError(status)
		}
		next, err := base.Parse(location)
		if err != nil {
			return nil, errors.New("the site redirects to a malformed URL")
		}
		address = next.String()
	}
	return nil, ErrRedirects
}

// timedBody is a body that fails once its context has ended.
type timedBody struct {
	ctx    context.Context
	cancel context.CancelFunc
	body   io.ReadCloser
}

func (b timedBody) Read(p []byte) (int, error) {
	err := b.ctx.Err()
	if err != nil {
		return 0, err
	}
	return b.body.Read(p)
}

func (b timedBody) Close() error {
	defer b.cancel()
	return b.body.Close()
}
