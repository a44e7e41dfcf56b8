package verify

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"golang.org/x/net/http/httpproxy"

	"github.com/pagekiln/pagekiln/internal/textfile"
)

const fetchTimeout = 30 * time.Second

var errSlow = fmt.Errorf("there was no whole answer within %v", fetchTimeout)

func newTransport() *http.Transport {
	proxy := httpproxy.FromEnvironment().ProxyFunc()
	return &http.Transport{
		Proxy:                  func(r *http.Request) (*url.URL, error) { return proxy(r.URL) },
		DisableKeepAlives:      true, // fetches are hours apart
		TLSHandshakeTimeout:    fetchTimeout,
		MaxResponseHeaderBytes: 64 << 10,
	}
}

// fetch returns the text of a list or a key directory, as UTF-8.
func (v *Verifier) fetch(ctx context.Context, id sourceID) (string, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, fetchTimeout, errSlow)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, id.url, nil)
	if err != nil {
		return "", err
	}
	request.Header.Set("User-Agent", v.options.UserAgent)
	request.Header.Set("Accept", id.kind.accept)
	client := http.Client{Transport: v.transport, CheckRedirect: id.kind.checkRedirect}
	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("the answer has status %d", response.StatusCode)
	}
	text, err := textfile.Read(response.Body, id.kind.maxSize)
	if errors.Is(err, textfile.ErrTooLarge) {
		return "", fmt.Errorf("the answer is larger than %d KiB", id.kind.maxSize>>10)
	}
	return text, err
}

func (k *kind) checkRedirect(next *http.Request, before []*http.Request) error {
	switch {
	case k.redirects == 0:
		return errors.New("a key directory must not redirect")
	case len(before) > k.redirects:
		return fmt.Errorf("at most %d redirects are followed; configure the final address", k.redirects)
	case before[len(before)-1].URL.Scheme == "https" && next.URL.Scheme != "https":
		return errors.New("a redirect from https to http is not followed")
	}
	return nil
}
