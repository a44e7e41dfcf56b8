package main

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

// tlsRow is one work of the tls suite.
type tlsRow struct {
	work, protocol, size string
	streams              int // requests at once on each connection; 0 for idle connections
}

var tlsRows = []tlsRow{
	{"h2-4KiB", http2, "4KiB", 10},
	{"h2-32KiB", http2, "32KiB", 10},
	{"h2-4KiB-single", http2, "4KiB", 1},
	{"h1-4KiB", http1, "4KiB", 1},
	{"h1-32KiB", http1, "32KiB", 1},
	{"h2-idle", http2, "4KiB", 0},
	{"h1-idle", http1, "4KiB", 0},
}

func tlsRowNames() (names []string) {
	for _, row := range tlsRows {
		names = append(names, row.work)
	}
	return names
}

func tlsSuite(r *run) error {
	cert, err := newCertificate(r.stack.Dir)
	if err != nil {
		return err
	}
	for _, row := range tlsRows {
		if slices.Contains(r.rows, row.work) {
			if err := row.measure(r, cert); err != nil {
				return fmt.Errorf("%s: %w", row.work, err)
			}
		}
	}
	return nil
}

// measure starts servers of its own, so that no row inherits another's memory.
func (row tlsRow) measure(r *run, cert *certificate) error {
	nginxAddr, gatewayAddr := stack.FreeAddr(), stack.FreeAddr()
	nginx, err := r.nginx(peerSettings{Origin: r.site.Addr, Workers: r.machine.ServerCores, TLSAddr: nginxAddr, Certificate: cert.file})
	if err != nil {
		return err
	}
	defer nginx.Stop()
	entrances, err := r.gateway(r.indexes[0], stack.Host(r.site.Addr).With(stack.Settings{
		"server.tls.enabled": "true", "server.tls.listen": gatewayAddr,
		"server.tls.cert_file": strconv.Quote(cert.file), "server.tls.key_file": strconv.Quote(cert.file),
	}))
	if err != nil {
		return err
	}
	defer entrances[0].gateway.Stop()

	l := hotPage(row.work, row.size)
	l.streams = row.streams
	transport := cert.transport(row.protocol)
	servers := []*server{peer("nginx", nginx), entrances[0]}
	for i, addr := range []string{nginxAddr, gatewayAddr} {
		s := servers[i]
		// Once a server answers in clear text, its other listener is open too.
		if _, err := s.verify(r.ctx, l.paths[0], false); err != nil {
			return err
		}
		s.addr, s.protocol, s.transport = addr, row.protocol, transport
	}
	if row.streams > 0 {
		return r.saturate(l, servers)
	}
	for _, s := range servers {
		used, err := r.idleMiB(s.pids(), func(int) (io.Closer, error) { return r.connectTLS(*s, transport, l.paths[0]) })
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		r.add(row.work, s.name, "KiB each", used*1024/idleConnections)
	}
	return nil
}

// connectTLS opens a connection, and returns it after one good answer.
func (r *run) connectTLS(s server, transport *http.Transport, path string) (io.Closer, error) {
	conn, err := transport.NewClientConn(r.ctx, "https", s.addr)
	if err != nil {
		return nil, err
	}
	s.transport = conn
	if _, err := s.verify(r.ctx, path, false); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}
