package main

import (
	"io"
	"net/http"
	"sync/atomic"
)

// meter counts the bytes of the bodies that pass it, unpacked. vegeta counts
// only the start that it keeps of each.
type meter struct {
	next  http.RoundTripper
	bytes atomic.Uint64
}

func (m *meter) RoundTrip(req *http.Request) (*http.Response, error) {
	res, err := m.next.RoundTrip(req)
	if err == nil {
		res.Body = meteredBody{res.Body, m}
	}
	return res, err
}

type meteredBody struct {
	io.ReadCloser
	meter *meter
}

func (b meteredBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.meter.bytes.Add(uint64(n))
	return n, err
}
