package main

import (
	"fmt"
	"io"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

const idleConnections = 10_000

// idleSuite measures the memory of a gateway that holds connections which have each had one answer.
func idleSuite(r *run) error {
	for _, index := range r.indexes {
		entrances, err := r.gateway(index, stack.Host(r.site.Addr))
		if err != nil {
			return err
		}
		g := entrances[0].gateway
		used, err := r.idleMiB([]int{g.PID}, func(i int) (io.Closer, error) {
			s := entrances[i%len(entrances)]
			return s.connect(s.exchange("/page/4096/hot", stack.Googlebot))
		})
		g.Stop()
		if err != nil {
			return err
		}
		r.add(fmt.Sprint(idleConnections, " connections"), ours+" "+index, "MiB", used)
	}
	return nil
}

// idleMiB opens connections, a few at a time, and returns the server's whole memory while it holds them all.
func (r *run) idleMiB(pids []int, connect func(i int) (io.Closer, error)) (float64, error) {
	held := make(chan io.Closer, idleConnections)
	defer func() {
		close(held)
		for conn := range held {
			conn.Close()
		}
	}()
	err := each(r.ctx, idleConnections, 8, func(i int) error {
		conn, err := connect(i)
		if err != nil {
			return fmt.Errorf("connection %d (see ulimit -n): %w", i+1, err)
		}
		held <- conn
		return nil
	})
	if err != nil {
		return 0, err
	}
	used := ownMiB(pids...)
	if open := openFiles(pids); open < idleConnections {
		return 0, fmt.Errorf("only %d files are open, so not all %d connections were kept", open, idleConnections)
	}
	return used, nil
}
