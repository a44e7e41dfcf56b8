// Command cluster runs Redis, three gateways and the demo site on loopback, for
// `make cluster`. The gateways are real processes, so one can be killed to see
// what the others do.
package main

import (
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/pagekiln/pagekiln/internal/demo"
)

const nodes = 3

func main() {
	binary := flag.String("binary", "bin/pagekiln", "the pagekiln command")
	port := flag.Int("port", 10170, "Redis takes this port; node N takes the Nth after it, and those 10 and 20 further on")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, *binary, *port)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "cluster:", err)
		os.Exit(1)
	}
}

// cluster is the processes, and the scratch folder that they work in.
type cluster struct {
	dir, key, origin string
	port             int
	running          sync.WaitGroup
}

func (c *cluster) addr(offset int) string { return fmt.Sprint("127.0.0.1:", c.port+offset) }

func run(ctx context.Context, binary string, port int) error {
	binary, err := filepath.Abs(binary)
	if err != nil {
		return err
	}
	site, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	server := &http.Server{Handler: demo.Site(), ReadHeaderTimeout: 10 * time.Second}
	go server.Serve(site) //nolint:errcheck // it ends with Close
	defer server.Close()

	c := &cluster{key: rand.Text(), origin: "http://" + site.Addr().String(), port: port}
	if c.dir, err = os.MkdirTemp("", "pagekiln-cluster-"); err != nil {
		return err
	}
	defer os.RemoveAll(c.dir)
	ctx, stop := context.WithCancel(ctx)
	defer c.running.Wait()
	defer stop()

	redis, err := c.start(ctx, "redis", c.addr(0), "redis-server", "--bind", "127.0.0.1", "--port", fmt.Sprint(port), "--save", "", "--loglevel", "warning")
	if err != nil {
		return err
	}
	pids := []int{redis}
	for n := 1; n <= nodes; n++ {
		name := fmt.Sprint("node-", n)
		file := filepath.Join(c.dir, name+".yaml")
		if err := os.WriteFile(file, c.config(name, n), 0o600); err != nil {
			return err
		}
		pid, err := c.start(ctx, name, c.addr(n), binary, "serve", "-c", file)
		if err != nil {
			return err
		}
		pids = append(pids, pid)
	}
	c.explain(binary, pids)
	<-ctx.Done()
	return nil
}

func (c *cluster) config(name string, n int) []byte {
	return fmt.Appendf(nil, `eg_id: %s
server: {listen: %q, drain_timeout: 2s}
admin: {listen: %q}
internal: {listen: %q, auth_key: %q}
redis: {addr: %q}
storage: {base_path: %q, state_path: %q}
chrome: {pool_size: 1}
cache_sharding: {enabled: true, replication_factor: 2}
hosts:
  - {id: 1, domain: [127.0.0.1, localhost], origin: %q}
`, name, c.addr(n), c.addr(n+10), c.addr(n+20), c.key, c.addr(0),
		filepath.Join(c.dir, name, "cache"), filepath.Join(c.dir, name, "state"), c.origin)
}

// start runs a command until ctx ends, and waits until it listens at addr.
func (c *cluster) start(ctx context.Context, name, addr, command string, args ...string) (pid int, err error) {
	if listens(addr) {
		return 0, fmt.Errorf("%s is taken: choose other ports with -port", addr)
	}
	log, err := os.Create(filepath.Join(c.dir, name+".log"))
	if err != nil {
		return 0, err
	}
	defer log.Close()
	cmd := exec.CommandContext(ctx, command, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = c.dir, log, log, 10*time.Second
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	exited := make(chan struct{})
	c.running.Go(func() {
		if err := cmd.Wait(); ctx.Err() == nil && err != nil {
			fmt.Printf("%s has ended: %v\n", name, err)
		}
		close(exited)
	})
	for !listens(addr) {
		select {
		case <-exited:
			said, _ := os.ReadFile(log.Name())
			return 0, fmt.Errorf("%s did not start:\n%s", name, said)
		case <-time.After(20 * time.Millisecond):
		}
	}
	return cmd.Process.Pid, nil
}

func listens(addr string) bool {
	conn, err := net.DialTimeout("tcp", addr, time.Second)
	if err == nil {
		conn.Close()
	}
	return err == nil
}

func (c *cluster) explain(binary string, pids []int) {
	crawl := func(n int) string {
		return fmt.Sprintf("curl -sI -A Googlebot -H 'Host: localhost' http://%s/glazes/celadon | grep -i -e x-render -e cache-status", c.addr(n))
	}
	fmt.Printf(`Three nodes share one Redis, and keep two copies of each page.

Node 1 renders a page, and the other two serve it without rendering:
  %[1]s
  %[2]s
  %[3]s
Kill the node that rendered it, and ask the others again. Then bring it back:
  kill -9 %[4]d
  %[5]s serve -c %[6]s/node-1.yaml
Purge on one node; it holds on all:
  curl -H 'X-Internal-Auth: %[7]s' -d '{"host_id": 1}' http://%[8]s/internal/cache/invalidate-all
Freeze Redis, and see that pages are still served. Then thaw it:
  kill -STOP %[9]d
  kill -CONT %[9]d

The dashboard at http://%[8]s/ shows the members; its key is %[7]s
Configurations and logs are in %[6]s. Ctrl-C stops everything.
`, crawl(1), crawl(2), crawl(3), pids[1], binary, c.dir, c.key, c.addr(12), pids[0])
}
