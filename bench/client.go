package main

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

var client = &http.Client{
	Timeout:   time.Minute,
	Transport: &http.Transport{MaxIdleConnsPerHost: 64, DisableCompression: true, IdleConnTimeout: 2 * time.Second},
}

// answer is a 200 response, with its body unpacked.
type answer struct {
	header http.Header
	body   []byte
	sent   int // bytes of body on the wire
	took   time.Duration
}

// get asks for a path as Googlebot.
func (s *server) get(ctx context.Context, path string, compressed bool) (a answer, err error) {
	scheme, via := "http://", client
	if s.protocol != "" {
		scheme, via = "https://", &http.Client{Timeout: client.Timeout, Transport: s.transport}
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, scheme+s.addr+s.prefix+path, nil)
	if err != nil {
		return a, err
	}
	req.Host, req.Header = stack.Domain, s.header.Clone()
	req.Header.Set("User-Agent", stack.Googlebot)
	if compressed {
		req.Header.Set("Accept-Encoding", "gzip")
	}
	started := time.Now()
	res, err := via.Do(req)
	if err != nil {
		return a, fmt.Errorf("%s: %w", s.name, err)
	}
	defer res.Body.Close()
	a.body, err = io.ReadAll(res.Body)
	a.header, a.sent, a.took = res.Header, len(a.body), time.Since(started)
	if err == nil && res.StatusCode != http.StatusOK {
		err = fmt.Errorf("status %d: %.200q", res.StatusCode, a.body)
	}
	if err == nil && compressed {
		var plain *gzip.Reader
		if plain, err = gzip.NewReader(bytes.NewReader(a.body)); err == nil {
			a.body, err = io.ReadAll(plain)
		}
	}
	if err != nil {
		return a, fmt.Errorf("%s, %s: %w", s.name, path, err)
	}
	return a, nil
}

// verify gets one of the site's fixed pages and compares every byte.
func (s *server) verify(ctx context.Context, path string, compressed bool) (answer, error) {
	a, err := s.get(ctx, path, compressed)
	if err == nil && !bytes.Equal(a.body, stack.PageAt(path)) {
		err = fmt.Errorf("%s, %s: a wrong body of %d bytes: %.200q", s.name, path, len(a.body), a.body)
	}
	return a, err
}

// askAdmin returns the data of an admin route's answer.
func askAdmin[T any](ctx context.Context, g *stack.Gateway, route string) (data T, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+g.AdminAddr+route, nil)
	if err != nil {
		return data, err
	}
	req.Header.Set(admin.KeyHeader, stack.AdminKey)
	res, err := client.Do(req)
	if err != nil {
		return data, err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err != nil || res.StatusCode != http.StatusOK {
		return data, cmp.Or(err, fmt.Errorf("%s: status %d: %.200q", route, res.StatusCode, body))
	}
	err = json.Unmarshal(body, &struct{ Data *T }{&data})
	return data, err
}

// each calls do for 0 to n-1, so many at once, and stops at the first error.
func each(ctx context.Context, n, atOnce int, do func(i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	for range atOnce {
		group.Go(func() error {
			for i := int(next.Add(1)) - 1; i < n && ctx.Err() == nil; i = int(next.Add(1)) - 1 {
				if err := do(i); err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	}
	return group.Wait()
}
